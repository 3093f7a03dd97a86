const { withCollector } = require('./collector');
const { startWorkload } = require('./peers');

const MAX_TRIES = 3;

/**
 * Starts a server under a tracer's preload, and lets `drive(port, usage)` send it `requests` requests. A run counts
 * only if every span arrived; one that lost some is run again.
 */
exports.runServer = async (line, { tracer, framework, requests }, drive) => {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const result = await withCollector(async (collector) => {
      const server = startWorkload(line, 'server.js', { tracer, collector, args: [framework], isPreloaded: true });
      try {
        const { port } = await server.next();
        const measured = await drive(port, () => server.ask('usage'));
        // dd-trace also traces the look-up that `listen` makes.
        const expected = requests * SPANS_PER_REQUEST[framework][tracer] + (tracer === 'dd-trace' ? 1 : 0);
        const isWhole = await collector.receives(expected);
        if (isWhole) return { measured, usage: await server.ask('usage') };
        console.error(
          `${tracer} on ${framework} delivered ${collector.spans} of ${expected} spans; that run does not count`,
        );
      } finally {
        await server.kill();
      }
    });
    if (result) return result;
  }
  throw new Error(`${tracer} lost spans in ${MAX_TRIES} runs`);
};

/** With default settings. To name a route, the peers make more spans than one. */
const SPANS_PER_REQUEST = {
  http: { none: 0, tracegate: 1, official: 1, 'dd-trace': 1 },
  express: { none: 0, tracegate: 1, official: 2, 'dd-trace': 3 },
};
