// Starts a PostgreSQL and a Redis of its own on loopback.
const assert = require('node:assert/strict');
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { cleanups, closedPort, tempFolder, until } = require('../support');
const { launchTraced, load } = require('../support/app');
const { startCollector } = require('../support/collector');

async function startServer(command, args, options, readyText) {
  const server = spawn(command, args, options);
  let output = '';
  for (const stream of [server.stdout, server.stderr]) stream.on('data', (text) => (output += text));
  cleanups.push(() => server.kill('SIGINT') && once(server, 'exit'));
  await until(() => output.includes(readyText) || (server.exitCode !== null && assert.fail(output)));
}

async function startPostgres() {
  const home = '/usr/lib/postgresql';
  const binary = (name) => (fs.existsSync(home) ? path.join(home, fs.readdirSync(home).at(-1), 'bin', name) : name);
  const [folder, port] = [tempFolder(), await closedPort()];
  // PostgreSQL does not run as root.
  const idOf = (flag) => Number(execFileSync('id', [flag, 'postgres']));
  const options = { cwd: folder, ...(process.getuid() === 0 && { uid: idOf('-u'), gid: idOf('-g') }) };
  if (options.uid) fs.chownSync(folder, options.uid, options.gid);
  execFileSync(binary('initdb'), ['-D', 'data', '-U', 'test', '-A', 'trust', '--no-sync', '--no-locale'], options);
  await startServer(
    binary('postgres'),
    ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', folder],
    options,
    'ready to accept connections',
  );
  return port;
}

async function startRedis() {
  const port = await closedPort();
  await startServer(
    'redis-server',
    ['--bind', '127.0.0.1', '--port', port, '--save', ''],
    { cwd: tempFolder() },
    'Ready to accept',
  );
  return port;
}

describe('PostgreSQL and Redis', () => {
  for (const kind of ['cjs', 'mjs']) {
    it(`are traced once, under the request, by the instrumentations that a .${kind} application has installed`, async () => {
      const [collector, postgres, redis] = [await startCollector(), await startPostgres(), await startRedis()];
      const source = `${load(kind, 'pg', 'pg')} ${load(kind, 'Redis', 'ioredis')} ${load(kind, 'express', 'express')}
        const pool = new pg.Pool({ host: '127.0.0.1', port: ${postgres}, user: 'test', database: 'postgres' });
        const cache = new Redis(${redis}, '127.0.0.1');
        const server = express().get('/users/:id', async (request, response) => {
          response.json([(await pool.query('SELECT 42 AS answer')).rows[0].answer, await cache.incr('visits')]);
        }).listen(0, '127.0.0.1', () => console.log('port', server.address().port));`;
      const official = ['pg', 'ioredis'].map((name) => [`@opentelemetry/instrumentation-${name}`, `official-${name}`]);
      const app = launchTraced(source, { kind, collector, packages: ['pg', 'ioredis', 'express', ...official] });
      assert.deepEqual(await (await fetch(`${await app.origin()}/users/1`)).json(), [42, 1]);
      assert.equal((await app.stop()).stderr, '');
      const request = collector.spans.find(({ name }) => name === 'GET /users/:id');
      const queries = collector.spans.filter(
        ({ name, parentSpanId }) => parentSpanId === request.spanId && /select|incr/i.test(name),
      );
      assert.deepEqual(queries.map(({ library }) => library).sort(), official.map(([name]) => name).sort());
      assert.equal(collector.spans.filter(({ name }) => /select|incr/i.test(name)).length, 2);
    });
  }
});
