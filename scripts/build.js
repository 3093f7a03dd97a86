// Builds dist: declarations by tsc, and the code joined into a few files, which load several times faster than a
// hundred. What the source loads with require() stays a file of its own, and so is still read only on first use.
// With --no-types it skips tsc, for a quick round of tests.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const esbuild = require('esbuild');
const { rollup } = require('rollup');
const { stagger } = require('./stagger');

const root = path.join(__dirname, '..');
const inSource = (file) => path.join(root, 'src', file);
const dist = path.join(root, 'dist');

const ENTRY_POINTS = {
  index: inSource('index.ts'),
  register: inSource('register.ts'),
  decorators: inSource('decorators/index.ts'),
  cli: inSource('doctor/cli.ts'),
  // Not exported by the package: the tests must hear each warning anew, and move the clock.
  warnings: inSource('support/warnings.ts'),
  time: inSource('support/time.ts'),
};

function bundleText(entry, options) {
  const settings = { absWorkingDir: root, entryPoints: [inSource(entry)], bundle: true, write: false, ...options };
  return esbuild.buildSync(settings).outputFiles[0].text;
}

/** The modules that hold files as strings, so that they survive an application's bundler. */
const TEXT_MODULES = {
  'worker-source.ts': () => ({
    WORKER_SOURCE: bundleText('exporters/delivery/transport/worker.ts', { platform: 'node' }),
  }),
  'page-source.ts': () => ({
    PAGE_HTML: fs.readFileSync(inSource('dashboard/page/index.html'), 'utf8'),
    PAGE_SCRIPT: bundleText('dashboard/page/main.ts', { target: 'es2022', minify: true }),
    PAGE_STYLE: bundleText('dashboard/page/style.css', { minify: true }),
  }),
};

const resolve = (specifier, importer) => path.resolve(path.dirname(importer), `${specifier}.ts`);

const emitted = new Set();

const typescript = {
  name: 'typescript',
  resolveId: (specifier, importer) => (importer && specifier.startsWith('.') ? resolve(specifier, importer) : null),
  load(file) {
    const texts = TEXT_MODULES[path.basename(file)]?.();
    if (texts) {
      return Object.entries(texts)
        .map(([name, text]) => `export const ${name} = ${JSON.stringify(text)};`)
        .join('\n');
    }
    const options = {
      loader: 'ts',
      target: 'node20.19',
      tsconfigRaw: fs.readFileSync(path.join(root, 'tsconfig.json'), 'utf8'),
    };
    const { code } = esbuild.transformSync(fs.readFileSync(file, 'utf8'), options);
    return code.replace(/require\("(\.[^"]+)"\)/g, (_, specifier) => {
      const id = resolve(specifier, file);
      const fileName = `${path.relative(inSource(''), id).replace(/\.ts$/, '').replaceAll(path.sep, '-')}.js`;
      if (!emitted.has(id)) this.emitFile({ type: 'chunk', id, fileName, preserveSignature: 'allow-extension' });
      emitted.add(id);
      return `require("./${fileName}")`;
    });
  },
};

/** For edge runtimes and browsers. With no platform, the build fails if anything here needs one of Node's modules. */
function writeInertBuild() {
  const options = { platform: 'neutral', format: 'cjs', target: 'es2022', external: ['@opentelemetry/api'] };
  fs.writeFileSync(path.join(dist, 'inert.js'), bundleText('inert/index.ts', options));
  fs.writeFileSync(path.join(dist, 'inert-decorators.js'), bundleText('inert/decorators.ts', options));
  fs.writeFileSync(path.join(dist, 'inert-register.js'), `require('./inert.js').start();\n`);
}

function importedBy(entry, getModuleInfo) {
  const files = new Set([entry]);
  for (const id of files) for (const imported of getModuleInfo(id).importedIds) files.add(imported);
  return files;
}

/** Each file costs start-up time, so all that the preload imports goes into one, and the built-in libraries into another. */
function chunkOf(file, { getModuleInfo }) {
  if (file === ENTRY_POINTS.register) return undefined;
  if (importedBy(ENTRY_POINTS.register, getModuleInfo).has(file)) return 'core';
  const isOf = (entry) => importedBy(entry, getModuleInfo).has(file);
  const isBuiltIn =
    isOf(inSource('instrumentation/install.ts')) && !isOf(ENTRY_POINTS.index) && !isOf(ENTRY_POINTS.decorators);
  return isBuiltIn ? 'instrumentation' : undefined;
}

async function main() {
  fs.rmSync(dist, { recursive: true, force: true });
  if (!process.argv.includes('--no-types')) {
    const tsc = spawnSync(process.execPath, [require.resolve('typescript/bin/tsc')], { cwd: root, stdio: 'inherit' });
    if (tsc.status !== 0) process.exit(1);
  }
  const build = await rollup({
    input: ENTRY_POINTS,
    plugins: [typescript, stagger],
    external: (specifier) => !specifier.startsWith('.') && !path.isAbsolute(specifier),
    onwarn(warning) {
      throw new Error(warning.message);
    },
  });
  await build.write({
    dir: dist,
    format: 'cjs',
    chunkFileNames: 'shared-[name].js',
    manualChunks: chunkOf,
    generatedCode: { constBindings: true },
    interop: 'default',
    externalLiveBindings: false,
    hoistTransitiveImports: false,
    minifyInternalExports: false,
  });
  writeInertBuild();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
