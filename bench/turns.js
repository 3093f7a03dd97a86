// The machine's speed drifts by more than a tracer costs. So all the servers of a comparison are alive at once and take
// short turns under wrk, and a second untraced server shows whether the drift has cancelled.
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { startCollector } = require('./collector');
const { endWithUs, startWorkload } = require('./peers');
const { figure } = require('./report');
const { controlGap } = require('./served');

const CORES = os.availableParallelism();
const TURN_MILLIS = 100;
const WARM_UP_TURNS = 40;
const CONTROL_TOLERANCE = 0.03;
/** Longer than any side's batch delay. */
const DRAIN_MILLIS = 6000;
/**
 * Between its turns a server looks idle, and V8 may then shrink its heap and discard its optimised code. Under steady load
 * that does not happen, and here it would add microseconds to whichever side it met.
 */
const FLAGS = ['--no-memory-reducer'];

let clientEnvironment;

function withoutSleep() {
  if (os.platform() !== 'linux' || CORES === 1) return process.env;
  const library = path.join(__dirname, 'node_modules', 'never-sleep.so');
  execFileSync('cc', ['-shared', '-fPIC', '-o', library, path.join(__dirname, 'never-sleep.c')]);
  return { ...process.env, LD_PRELOAD: library };
}

/** wrk cannot run for less than a second, so each server has one that is paused between its turns. */
async function loadForATurn(server) {
  if (!server.wrk?.kill('SIGCONT')) {
    const url = `http://127.0.0.1:${server.port}/users/7?page=2`;
    const options = { stdio: 'ignore', env: (clientEnvironment ??= withoutSleep()) };
    server.wrk = spawn('wrk', ['-t1', '-c32', '-d1h', '-H', 'User-Agent: bench/1.0', url], options);
    await once(endWithUs(server.wrk), 'spawn').catch((cause) => {
      throw new Error('This section needs wrk: apt-get install wrk', { cause });
    });
  }
  await sleep(TURN_MILLIS);
  server.wrk.kill('SIGSTOP');
}

/** Left to the scheduler, a server sometimes shares a core with wrk and sometimes not, which changes its cost by half. */
function pin(pid, cores) {
  if (os.platform() === 'linux' && CORES > 1)
    execFileSync('taskset', ['--all-tasks', '--cpu-list', '--pid', cores, String(pid)]);
}

async function startServer(line, framework, { tracer, env }) {
  const collector = await startCollector();
  const options = { tracer, collector, args: [framework], isPreloaded: true, flags: FLAGS, env };
  const workload = startWorkload(line, 'server.js', options);
  const { port } = await workload.next();
  return { collector, workload, port, idle: (await workload.ask('usage')).peakMebibytes };
}

/** Starts a server for each side, and gives `use` them and a way to let them take turns. */
exports.withServers = async (line, framework, sides, use) => {
  const servers = [];
  const play = async (count, takeTurn = loadForATurn) => {
    for (let turn = 0; turn < count; turn++) {
      for (const server of turn % 2 ? servers.toReversed() : servers) await takeTurn(server);
    }
  };
  try {
    for (const side of sides) servers.push(await startServer(line, framework, side));
    for (const { workload } of servers) pin(workload.child.pid, '0');
    pin(process.pid, `1-${CORES - 1}`);
    await play(WARM_UP_TURNS);
    return await use(servers, play);
  } finally {
    pin(process.pid, `0-${CORES - 1}`);
    for (const { wrk } of servers) wrk?.kill('SIGKILL');
    for (const { workload, collector } of servers) await workload.kill().then(collector.close);
  }
};

function runOnce(line, framework, sides, turns) {
  return exports.withServers(line, framework, Object.values(sides), async (servers, play) => {
    const askAll = (message) => Promise.all(servers.map(({ workload }) => workload.ask(message)));
    const warm = await askAll('usage');
    await play(turns);
    await sleep(DRAIN_MILLIS);
    const [used, memory] = [await askAll('usage'), await askAll('memory')];
    const results = used.map(({ cpuMicros, requests, failures, peakMebibytes }, index) => {
      const { collector, idle } = servers[index];
      return {
        micros: (cpuMicros - warm[index].cpuMicros) / (requests - warm[index].requests),
        mebibytes: peakMebibytes,
        idle,
        ...memory[index],
        bytes: collector.bytes / requests,
        spans: collector.spans / requests,
        failuresDelivered: collector.failures / failures,
      };
    });
    return Object.fromEntries(Object.keys(sides).map((name, index) => [name, results[index]]));
  });
}

/**
 * Each side is `{ tracer, env?, isWhole? }`, where `isWhole` says that a span must arrive for every request. Gives each
 * side's results in every run, with those of `none`, the mean of the two untraced servers. Two processes of one program
 * differ by a few percent for life, so each run starts new ones, and runs are added until the control agrees over all.
 */
exports.takeTurns = async (line, framework, given, { runs, turns }) => {
  const sides = { untraced: { tracer: 'none' }, ...given, control: { tracer: 'none' } };
  const results = Object.fromEntries(['none', ...Object.keys(sides)].map((name) => [name, []]));
  while (results.none.length < runs || controlGap(results) > CONTROL_TOLERANCE) {
    if (results.none.length === 2 * runs) throw new Error('The two untraced servers do not agree, so nothing counts');
    const run = await runOnce(line, framework, sides, turns);
    console.error(
      Object.entries(run)
        .map(([name, { micros }]) => `${name}: ${figure(micros)} µs`)
        .join(', '),
    );
    // A peer that drops spans only flatters itself, so that is let pass.
    const lossy = Object.keys(sides).find((name) => sides[name].isWhole && run[name].spans < 1);
    if (lossy) throw new Error(`${lossy} lost spans`);
    const means = Object.entries(run.untraced).map(([field, value]) => [field, (value + run.control[field]) / 2]);
    run.none = Object.fromEntries(means);
    for (const [name, result] of Object.entries(run)) results[name].push(result);
  }
  return results;
};
