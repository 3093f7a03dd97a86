// Runs the tests in a few Mocha processes at once. In Mocha's own parallel mode a worker is killed when it is done,
// which would hide background work that outlives the tests.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { text } = require('node:stream/consumers');

const root = path.join(__dirname, '..');
const files = fs
  .readdirSync(path.join(root, 'test'), { recursive: true })
  .filter((file) => file.endsWith('.test.js') && !file.includes('node_modules'))
  .map((file) => path.join('test', file))
  .sort();
// Much of the time goes in waiting for child processes and timers.
const AT_ONCE = Math.min(os.availableParallelism() + 1, 6);
/** Each has a process to itself and starts first, so that no core is idle while the last one ends. */
const SLOWEST = ['node/exit', 'instrumentation/routes', 'processors/processors', 'doctor/test-span'].map((name) =>
  path.join('test', `${name}.test.js`),
);
const SHARES_OF_THE_REST = 12;

const rest = files.filter((file) => !SLOWEST.includes(file));
const shareOfTheRest = (_, share) => rest.filter((_, index) => index % SHARES_OF_THE_REST === share);
const shares = [...SLOWEST.map((file) => [file]), ...Array.from({ length: SHARES_OF_THE_REST }, shareOfTheRest)];

async function run(mine) {
  const args = [require.resolve('mocha/bin/mocha.js'), ...process.argv.slice(2), ...mine];
  const mocha = spawn(process.execPath, args, { cwd: root, stdio: ['ignore', 'pipe', 'inherit'] });
  const [output, [code]] = await Promise.all([text(mocha.stdout), once(mocha, 'close')]);
  console.log(output.trim());
  if (code !== 0) process.exitCode = 1;
  return ['passing', 'failing'].map((word) => Number(new RegExp(`(\\d+) ${word}`).exec(output)?.[1] ?? 0));
}

const results = [];

async function work() {
  while (shares.length > 0) results.push(await run(shares.shift()));
}

Promise.all(Array.from({ length: AT_ONCE }, work)).then(() => {
  const [passed, failed] = results.reduce(([a, b], [c, d]) => [a + c, b + d]);
  console.log(`${passed} passed, ${failed} failed`);
});
