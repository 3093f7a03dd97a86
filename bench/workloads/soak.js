const http = require('node:http');
const { BatchSpanProcessor, OtlpExporter, getProvider, start } = require('tracegate');
const { memoryParts } = require('./memory');

const processor = new BatchSpanProcessor({ exporter: new OtlpExporter() });
start({ spanProcessors: [processor] });
const [orm, db] = ['orm', 'db'].map((name) => getProvider().getTracer(name, '1.0.0'));

const server = http.createServer(async (request, response) => {
  await orm.span('find', () =>
    db.span('SELECT users', { attributes: { 'db.system.name': 'postgresql' } }, async () => {}),
  );
  response.end('{"id":7}');
});
server.listen(0, '127.0.0.1', () => process.send({ port: server.address().port }));

process.on('message', async (message) => {
  if (message === 'flush') await getProvider().forceFlush();
  // Before the collection, which empties the young generation.
  const { young } = memoryParts();
  const residentBytes = process.memoryUsage.rss();
  global.gc();
  process.send({
    heapBytes: process.memoryUsage().heapUsed,
    youngBytes: young * 2 ** 20,
    residentBytes,
    stats: processor.stats(),
    libraries: getProvider().libraries.list(),
  });
});
