import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { isMainThread } from 'node:worker_threads';

function entryFolder(): string | undefined {
  try {
    return process.argv[1] ? dirname(realpathSync(process.argv[1])) : undefined;
  } catch {
    // The entry was named without its extension, or is no file.
    return isMainThread ? dirname(resolve(process.argv[1])) : undefined;
  }
}

function withAncestors(folder: string): string[] {
  return folder === dirname(folder) ? [folder] : [folder, ...withAncestors(dirname(folder))];
}

/** Where the application's packages may be, nearest first. An entry inside node_modules is a tool that runs it. */
export function applicationFolders(): string[] {
  const entry = entryFolder();
  return withAncestors(entry && !/[\\/]node_modules([\\/]|$)/.test(entry) ? entry : process.cwd());
}

/** A `require` that resolves as the application's own would, and that no bundler follows. */
export function requireFrom(folder: string): NodeJS.Require {
  return createRequire(join(folder, 'application.js'));
}
