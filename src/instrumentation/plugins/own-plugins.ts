import { isBuiltin, syncBuiltinESMExports } from 'node:module';
import { join, normalize, sep } from 'node:path';
import { applicationFolders, requireFrom } from '../../support/application';
import { guard } from '../../support/guard';
import { hasMethods } from '../../support/options';
import { readPackageJson } from '../../support/package-json';
import type { Patches } from '../../support/patches';
import { errorText, readProperty } from '../../support/text';
import { warnOnce } from '../../support/warnings';
import type { Tracer } from '../../tracing/tracer-types';
import { warnIfLoaded } from './imports';
import type { Intercept, Monkeypatch, Patch, Plugin } from './types';

/** A relative path is tried from the working folder, then from the entry script's. */
function resolvePlugin(path: string): string {
  try {
    return requireFrom(process.cwd()).resolve(path);
  } catch {
    return requireFrom(applicationFolders()[0]).resolve(path);
  }
}

function loadPlugin(source: string | Plugin): Plugin {
  const loaded: unknown = typeof source === 'string' ? requireFrom(process.cwd())(resolvePlugin(source)) : source;
  const plugin = Array.isArray(loaded) ? loaded : readProperty(loaded, 'default');
  const { validRange } = require('semver') as typeof import('semver');
  if (!Array.isArray(plugin) || !plugin.every((it) => hasMethods(it, 'patch') || hasMethods(it, 'intercept'))) {
    throw new TypeError('it must be an array of objects that each have patch or intercept');
  }
  const unfit = (plugin as Plugin).find(({ versions }) => versions !== undefined && validRange(versions) === null);
  if (unfit) throw new TypeError(`'${unfit.versions}' is not a semver range`);
  return plugin as Plugin;
}

function fitsVersion({ versions }: Patch, version: string): boolean {
  const { satisfies } = require('semver') as typeof import('semver');
  return !versions || satisfies(version, versions, { includePrerelease: true });
}

/** `loaded` is the module's name for its entry point, and the name with a path for a file inside it. */
function fitsFile({ file }: Patch, moduleName: string, loaded: string, folder: string | undefined): boolean {
  if (!file || !folder) return loaded === moduleName;
  const resolve = (path: string): string | undefined => {
    try {
      return requireFrom(folder).resolve(path);
    } catch {
      return undefined;
    }
  };
  const loadedFile = resolve(
    loaded === moduleName ? folder : join(folder, normalize(loaded).slice(moduleName.length + sep.length)),
  );
  return loadedFile !== undefined && loadedFile === resolve(join(folder, file));
}

/** Applies a plugin to each copy of its module as that loads. Whatever in it fails is reported and skipped. */
export function installPlugin(patches: Patches, moduleName: string, source: string | Plugin, tracer: Tracer): void {
  const culprit = `the plugin for '${moduleName}'`;
  let plugin: Plugin;
  try {
    plugin = loadPlugin(source);
  } catch (error) {
    return warnOnce(culprit, `${culprit} is skipped: ${errorText(error).split('\n')[0]}`);
  }
  warnIfLoaded([moduleName], 'its plugin');

  const apply = (exports: unknown, patch: Patch): unknown => {
    if (!hasMethods(patch, 'patch'))
      return guard(culprit, () => (patch as Intercept).intercept(exports, tracer)) ?? exports;
    guard(culprit, () => {
      const result = (patch as Monkeypatch).patch(exports, tracer);
      patches.onUndo(() => guard(culprit, () => (patch as Monkeypatch).unpatch?.(exports)));
      return result;
    });
    return exports;
  };

  const { Hook } = require('require-in-the-middle') as typeof import('require-in-the-middle');
  const hook = new Hook([moduleName], { internals: true }, <T>(exports: T, loaded: string, folder?: string): T => {
    const forFile = plugin.filter((patch) => fitsFile(patch, moduleName, loaded, folder));
    if (forFile.length === 0) return exports;
    const version = folder ? String(readPackageJson(folder)?.version) : process.versions.node;
    if (!plugin.some((patch) => fitsVersion(patch, version))) {
      warnOnce(`${culprit} version`, `${culprit} has no patch for version ${version}, so that is not traced`);
    }
    return forFile.filter((patch) => fitsVersion(patch, version)).reduce(apply, exports) as T;
  });
  patches.onUndo(() => hook.unhook());
  showBuiltins([moduleName]);
}

/** Passes Node's own modules through the require hooks now, so that those who `import` or already hold them see it. */
export function showBuiltins(moduleNames: readonly string[]): void {
  const builtins = moduleNames.filter((name) => isBuiltin(name));
  for (const name of builtins) guard(`patching '${name}'`, () => void requireFrom(process.cwd())(name));
  if (builtins.length > 0) syncBuiltinESMExports();
}
