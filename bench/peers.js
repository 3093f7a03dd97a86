const { execFileSync, fork } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { installNode } = require('../scripts/install-node');

const ROOT = path.join(__dirname, '..');

const isNewer = (file, other) => fs.statSync(file).mtimeMs > fs.statSync(other).mtimeMs + 1000;

/** Installs a line's peers, and puts tracegate and the workloads beside them, so that all use one copy of the API. */
function prepareLine(folder, major) {
  const installed = (...parts) => path.join(folder, 'node_modules', ...parts);
  if (
    !fs.existsSync(installed('.package-lock.json')) ||
    isNewer(path.join(folder, 'package.json'), installed('.package-lock.json'))
  ) {
    execFileSync('npm', ['ci', '--ignore-scripts', '--loglevel=error'], { cwd: folder, stdio: 'inherit' });
  }
  fs.rmSync(installed('tracegate'), { recursive: true, force: true });
  for (const name of ['dist', 'package.json'])
    fs.cpSync(path.join(ROOT, name), installed('tracegate', name), { recursive: true });
  fs.cpSync(path.join(__dirname, 'workloads'), path.join(folder, '.workloads'), { recursive: true });

  const node = installNode(major, installed('.node'));
  const nodeVersion = execFileSync(node, ['-p', 'process.versions.node'], { encoding: 'utf8' }).trim();
  const peers = ['@opentelemetry/sdk-trace', '@opentelemetry/sdk-node', 'dd-trace', 'express'].filter((name) =>
    fs.existsSync(installed(name)),
  );
  const versions = peers.map(
    (name) => `\`${name}\` ${JSON.parse(fs.readFileSync(installed(name, 'package.json'))).version}`,
  );
  return {
    node,
    folder: path.join(folder, '.workloads'),
    label: `Node ${parseInt(nodeVersion)}`,
    description: `Node ${nodeVersion}: ${versions.join(', ')}`,
    tracers: ['tracegate', 'official', ...(peers.includes('dd-trace') ? ['dd-trace'] : [])],
  };
}

exports.preparePeers = () => [prepareLine(__dirname, 24), prepareLine(path.join(__dirname, 'node20'), 20)];

const PRELOADS = {
  none: undefined,
  floor: './floor.js',
  'floor with API': './floor-with-api.js',
  tracegate: 'tracegate/register',
  'tracegate in code': './with-processor.js',
  official: './official.js',
  'dd-trace': 'dd-trace/init',
};

/** Defaults everywhere, except that a peer sends only traces, and only to our loopback collector. */
function environmentFor(tracer, origin) {
  if (tracer !== 'dd-trace') {
    const off = tracer === 'official' && { OTEL_METRICS_EXPORTER: 'none', OTEL_LOGS_EXPORTER: 'none' };
    return { OTEL_EXPORTER_OTLP_ENDPOINT: origin, ...off };
  }
  const off = ['INSTRUMENTATION_TELEMETRY', 'REMOTE_CONFIGURATION', 'CRASHTRACKING', 'FEATURE_FLAGS'];
  return {
    DD_TRACE_AGENT_URL: origin,
    DD_TRACE_STARTUP_LOGS: 'false',
    ...Object.fromEntries(off.map((name) => [`DD_${name}_ENABLED`, 'false'])),
  };
}

const children = new Set();
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));

/** So that a benchmark that fails leaves nothing running. */
exports.endWithUs = (child) => {
  children.add(child);
  return child.on('close', () => children.delete(child));
};

/** Starts a workload in a fresh process. `isQuiet` is for runs that are meant to fail and warn. */
exports.startWorkload = (
  line,
  file,
  { tracer, collector, args = [], isPreloaded = false, flags = [], env, isQuiet },
) => {
  const preload = isPreloaded && PRELOADS[tracer] ? ['--require', PRELOADS[tracer]] : [];
  const child = fork(path.join(line.folder, file), [tracer, ...args], {
    cwd: line.folder,
    execPath: line.node,
    execArgv: [...preload, ...flags],
    env: { ...environmentFor(tracer, collector.origin), ...env },
    stdio: ['ignore', 'inherit', isQuiet ? 'ignore' : 'inherit', 'ipc'],
  });
  const ended = once(exports.endWithUs(child), 'close');
  const next = () =>
    Promise.race([
      once(child, 'message'),
      ended.then(([code]) => Promise.reject(new Error(`${file} ended with ${code}`))),
    ]).then(([message]) => message);
  return {
    child,
    ended,
    next,
    ask: (message) => (child.send(message), next()),
    kill: () => (child.kill('SIGKILL'), ended),
  };
};
