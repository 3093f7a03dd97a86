/* global expect */
const http = require('node:http');
const {
  BatchSpanProcessor,
  InMemorySpanExporter,
  OtlpExporter,
  SimpleSpanProcessor,
  getProvider,
  start,
} = require('tracegate');

test('traces a request', async () => {
  const exporter = new InMemorySpanExporter();
  const tracer = start({
    spanProcessors: [new SimpleSpanProcessor(exporter), new BatchSpanProcessor(new OtlpExporter())],
  });
  const server = http.createServer((_request, response) => tracer.span('work', async () => response.end()));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  await (await fetch(`http://127.0.0.1:${server.address().port}`)).text();
  await new Promise((resolve) => server.close(resolve));
  expect(exporter.getFinishedSpans()).toHaveLength(3);
  await getProvider().shutdown();
});
