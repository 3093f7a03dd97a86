const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { withCollector } = require('../collector');
const { sendFlatOut } = require('../load');
const { startWorkload } = require('../peers');
const { figure, table } = require('../report');

const MINUTES = 10;
const REQUESTS_PER_SECOND = 1000;
const RULES = [
  {},
  { disabledLibraries: ['orm'] },
  { libraryBudgets: { db: { maxSpansPerSecond: 200 } } },
  { policy: { sampleRatio: 0.5 } },
];
const FAULTS = [
  (_, response) => response.writeHead(503).end(),
  ({ socket }) => socket.destroy(),
  () => true,
  'refused',
];

/** The rules change every five seconds, and from the 15th second to the 35th the collector fails. */
async function runMinute(minute, { port, collector, rulesFile }) {
  const start = Date.now();
  const fault = FAULTS[minute % FAULTS.length];
  for (let second = 0; second < 60; second++) {
    if (second % 5 === 0) fs.writeFileSync(rulesFile, JSON.stringify(RULES[(second / 5) % RULES.length]));
    if (fault !== 'refused') collector.fault = second >= 15 && second < 35 ? fault : undefined;
    else if (second === 15) collector.close();
    else if (second === 35) await collector.open();
    await sendFlatOut(port, REQUESTS_PER_SECOND);
    await sleep(Math.max(0, start + 1000 * (second + 1) - Date.now()));
  }
}

async function soak(line, collector, rulesFile) {
  const options = {
    tracer: 'tracegate',
    collector,
    flags: ['--expose-gc'],
    env: { TRACEGATE_RULES_FILE: rulesFile },
    isQuiet: true,
  };
  const server = startWorkload(line, 'soak.js', options);
  try {
    const { port } = await server.next();
    const rows = [];
    let before = await server.ask('sample');
    for (let minute = 1; minute <= MINUTES; minute++) {
      await runMinute(minute, { port, collector, rulesFile });
      const now = await server.ask('sample');
      const { heapBytes, youngBytes, residentBytes } = now;
      const sizes = [heapBytes, youngBytes, residentBytes - youngBytes].map((it) => `${figure(it / 2 ** 20)} MiB`);
      rows.push([minute, ...sizes, now.stats.retries - before.stats.retries]);
      before = now;
    }
    const { stats, libraries } = await server.ask('flush');
    const [recorded, open] = ['recorded', 'open'].map((field) =>
      libraries.reduce((sum, library) => sum + library[field], 0),
    );
    const { received, exported, queued, dropped } = stats;
    const totals = Object.entries({
      recorded,
      received,
      exported,
      'counted by the collector': collector.spans,
      queued,
      dropped,
      open,
    });
    const summary = `Spans at the end: ${totals.map(([name, count]) => `${figure(count)} ${name}`).join(', ')}.`;
    if (received !== exported + queued + dropped || recorded !== received || collector.spans < exported)
      throw new Error(summary);
    const head = [`Minute, ${line.label}`, 'Heap after GC', 'Young generation', 'Other resident', 'Retries'];
    return `${table(head, rows)}\n\n${summary}`;
  } finally {
    await server.kill();
  }
}

module.exports = async ({ lines: [line] }) => {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'tracegate-soak-'));
  try {
    fs.writeFileSync(path.join(folder, 'rules.json'), '{}');
    return await withCollector((collector) => soak(line, collector, path.join(folder, 'rules.json')));
  } finally {
    fs.rmSync(folder, { recursive: true });
  }
};
