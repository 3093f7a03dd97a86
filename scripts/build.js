// Builds dist: declarations by tsc, all the code as one file, and a small file for each entry point.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const esbuild = require('esbuild');

const root = path.join(__dirname, '..');
const inDist = (file) => path.join(root, 'dist', file);
const ENTRY_POINTS = { index: 'index.js', decorators: 'decorators/index.js' };
const FOR_NODE = { platform: 'node', target: 'node20.19', packages: 'external' };

async function bundle(entry, options) {
  const settings = { absWorkingDir: root, entryPoints: [entry], bundle: true, write: false, ...options };
  return (await esbuild.build(settings)).outputFiles[0].text;
}

/** The modules that hold files as strings, so that they survive an application's bundler. */
async function textModules() {
  return {
    './worker-source': { WORKER_SOURCE: await bundle('src/exporters/transport/worker.ts', FOR_NODE) },
    './page-source': {
      PAGE_HTML: fs.readFileSync(path.join(root, 'src/dashboard/page/index.html'), 'utf8'),
      PAGE_SCRIPT: await bundle('src/dashboard/page/main.ts', { target: 'es2022', minify: true }),
      PAGE_STYLE: await bundle('src/dashboard/page/style.css', { minify: true }),
    },
  };
}

function provide(modules) {
  return {
    name: 'text',
    setup(build) {
      build.onResolve({ filter: /^\.\/\w+-source$/ }, ({ path }) => ({ path, namespace: 'text' }));
      build.onLoad({ filter: /./, namespace: 'text' }, ({ path }) => ({
        contents: Object.entries(modules[path])
          .map(([name, text]) => `export const ${name} = ${JSON.stringify(text)};`)
          .join('\n'),
      }));
    },
  };
}

/** Each name is assigned on a line of its own, which is how `import` finds the exports of a CommonJS file. */
function writeEntryPoints() {
  const parts = require(inDist('tracegate.js'));
  for (const [part, file] of Object.entries(ENTRY_POINTS)) {
    const lines = [
      "'use strict';",
      `const part = require('${file.includes('/') ? '..' : '.'}/tracegate.js').${part}();`,
      ...Object.keys(parts[part]()).map((name) => `exports.${name} = part.${name};`),
    ];
    fs.writeFileSync(inDist(file), `${lines.join('\n')}\n`);
  }
  fs.writeFileSync(inDist('register.js'), "'use strict';\nrequire('./tracegate.js').register();\n");
}

async function main() {
  fs.rmSync(inDist(''), { recursive: true, force: true });
  const tsc = spawnSync(process.execPath, [require.resolve('typescript/bin/tsc')], { cwd: root, stdio: 'inherit' });
  if (tsc.status !== 0) process.exit(1);
  const code = await bundle('src/bundle.ts', { ...FOR_NODE, plugins: [provide(await textModules())] });
  fs.writeFileSync(inDist('tracegate.js'), code);
  writeEntryPoints();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
