import Module from 'node:module';

/** Every CommonJS file that is loaded, by `require` or by `import`, with `/` in its path. */
export function loadedFiles(): Map<string, unknown> {
  const cache = (Module as { _cache?: NodeJS.Dict<NodeJS.Module> })._cache ?? {};
  return new Map(Object.keys(cache).map((file) => [file.replaceAll('\\', '/'), cache[file]?.exports]));
}
