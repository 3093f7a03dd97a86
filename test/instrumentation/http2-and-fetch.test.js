const assert = require('node:assert/strict');
const { once } = require('node:events');
const http = require('node:http');
const http2 = require('node:http2');
const { text } = require('node:stream/consumers');
const undici = require('undici');
const { getTraceId } = require('tracegate');
const { SAMPLED, TRACE_ID, cleanups, closedPort, listen } = require('../support');
const { makeCertificate } = require('../support/certificates');
const { instrument } = require('../support/traffic');

const failureOf = ({ status, attributes }) => (status.code === 2 ? attributes['error.type'] : undefined);
const librariesOf = (spans) => spans.map(({ instrumentationScope }) => instrumentationScope.name);

async function connect(server) {
  const origin = `http://127.0.0.1:${await listen(server)}`;
  const session = http2.connect(origin).on('error', () => {});
  cleanups.push(() => session.destroy());
  return { session, origin };
}

describe('node:http2', () => {
  const onStream = (stream) =>
    stream.resume().on('end', () => (stream.respond({ ':status': 201 }), stream.end(getTraceId())));
  for (const [style, makeServer] of Object.entries({
    streams: () => http2.createServer().on('stream', onStream),
    "a session's streams": () => http2.createServer().on('session', (session) => session.on('stream', onStream)),
    'the compatibility API': () =>
      http2.createServer((request, response) =>
        request.resume().on('end', () => response.writeHead(201).end(getTraceId())),
      ),
  })) {
    it(`traces concurrent requests served by ${style}`, async () => {
      const { servers, clients, spans, settled } = instrument();
      const { session, origin } = await connect(makeServer());
      const headers = Object.freeze({ ':method': 'POST', ':path': '/a?token=SECRET', TraceParent: SAMPLED });
      const bodies = await Promise.all([1, 2, 3].map(() => text(session.request(headers).end('body'))));
      await settled(6);
      assert.deepEqual(
        bodies.sort(),
        clients()
          .map((span) => span.spanContext().traceId)
          .sort(),
      );
      assert.deepEqual(
        servers()
          .map((span) => span.parentSpanContext.spanId)
          .sort(),
        clients()
          .map((span) => span.spanContext().spanId)
          .sort(),
      );
      assert.deepEqual(
        [clients()[0].attributes['url.full'], servers()[0].attributes['url.path']],
        [`${origin}/a?token=REDACTED`, '/a'],
      );
      for (const { name, attributes, status } of spans()) {
        assert.deepEqual(
          [name, attributes['http.response.status_code'], attributes['network.protocol.version'], status.code],
          ['POST', 201, '2', 0],
        );
      }
      assert.deepEqual(librariesOf(spans()), Array(6).fill('tracegate/http2'));
    });
  }

  for (const [what, listener, act, clientFails, serverFails] of [
    ['the client cancels', () => {}, (stream) => stream.close(http2.constants.NGHTTP2_CANCEL), false, true],
    [
      'the client times out',
      () => {},
      (stream) => stream.setTimeout(5, () => stream.close(http2.constants.NGHTTP2_CANCEL)),
      true,
      true,
    ],
    ['the server resets', (stream) => stream.close(http2.constants.NGHTTP2_INTERNAL_ERROR), () => {}, true, true],
    ['the server ends the session', (stream) => stream.session.destroy(), () => {}, true, true],
    ['the connection breaks', (stream) => stream.session.server.cutConnections(), () => {}, true, true],
    ['nobody reads the response', (stream) => (stream.respond(), stream.end('a')), () => {}, false, false],
  ]) {
    it(`ends both spans when ${what}`, async () => {
      const { servers, clients, settled } = instrument();
      const server = http2.createServer().on('stream', (stream) => listener(stream.on('error', () => {})));
      const stream = (await connect(server)).session.request().on('error', () => {});
      await once(server, 'stream');
      act(stream);
      await settled(2);
      assert.deepEqual(
        [clients()[0], servers()[0]].map((span) => Boolean(failureOf(span))),
        [clientFails, serverFails],
      );
    });
  }

  it('traces gRPC-Web although the official gRPC instrumentation is there', async () => {
    const { provider, spans, settled } = instrument();
    provider.getTracer('@opentelemetry/instrumentation-grpc');
    const { session } = await connect(http2.createServer((_, response) => response.end()));
    await text(session.request({ 'content-type': 'application/grpc-web+proto' }));
    await settled(2);
    assert.deepEqual(librariesOf(spans()), ['tracegate/http2', 'tracegate/http2']);
  });

  it('answers x-cloud-trace-context', async () => {
    instrument();
    const { session } = await connect(http2.createServer((_, response) => response.end()));
    const [headers] = await once(session.request({ 'x-cloud-trace-context': `${TRACE_ID}/7;o=1` }), 'response');
    assert.equal(headers['x-cloud-trace-context'], `${TRACE_ID}/7;o=1`);
  });
});

describe('fetch and undici', () => {
  const serve = async (listener) => `http://127.0.0.1:${await listen(http.createServer(listener))}`;

  for (const [name, call] of Object.entries({
    fetch: (url, headers) => fetch(url, { headers }).then((response) => response.text()),
    undici: (url, headers) => undici.request(url, { headers }).then(({ body }) => body.text()),
  })) {
    it(`traces ${name}, in place of a header that was passed on`, async () => {
      const { tracer, clients, named, settled } = instrument({
        plugins: { fetch: { captureHeaders: { request: ['a'], response: ['b'] } } },
      });
      const origin = await serve((request, response) =>
        response.writeHead(404, { b: '2' }).end(request.headers.traceparent),
      );
      const body = await tracer.span('root', () => call(`${origin}/x?sig=SECRET`, { traceparent: SAMPLED, a: '1' }));
      await settled(3);
      const [client] = clients();
      const { traceId, spanId } = client.spanContext();
      assert.deepEqual(
        [body, client.parentSpanContext.spanId],
        [`00-${traceId}-${spanId}-03`, named('root').spanContext().spanId],
      );
      const seen = ['url.full', 'error.type', 'http.request.header.a', 'http.response.header.b'].map(
        (key) => client.attributes[key],
      );
      assert.deepEqual(
        [seen, librariesOf(clients())],
        [[`${origin}/x?sig=REDACTED`, '404', ['1'], ['2']], ['tracegate/fetch']],
      );
    });
  }

  it('makes a span for each hop of a redirect', async () => {
    const { clients, settled } = instrument();
    await (
      await fetch(
        await serve(({ url }, response) => response.writeHead(url === '/' ? 302 : 200, { location: '/next' }).end()),
      )
    ).text();
    await settled(4);
    assert.deepEqual(
      clients().map((span) => [span.attributes['http.response.status_code'], failureOf(span)]),
      [
        [302, undefined],
        [200, undefined],
      ],
    );
  });

  it('tells failures from a deliberate abort', async () => {
    const { clients, settled } = instrument();
    const controller = new AbortController();
    const origin = await serve(() => controller.abort());
    await assert.rejects(fetch(`http://127.0.0.1:${await closedPort()}`));
    await assert.rejects(fetch(origin, { signal: controller.signal }), { name: 'AbortError' });
    await assert.rejects(fetch(origin, { signal: AbortSignal.timeout(100) }), { name: 'TimeoutError' });
    await settled(4);
    assert.deepEqual(clients().map(failureOf), ['ECONNREFUSED', undefined, 'TimeoutError']);
  });

  it('makes one client span when undici speaks HTTP/2', async () => {
    const { clients, servers, settled } = instrument();
    const { key, cert } = makeCertificate();
    const port = await listen(http2.createSecureServer({ key, cert }, (_, response) => response.end()));
    const client = new undici.Client(`https://127.0.0.1:${port}`, { allowH2: true, connect: { ca: cert } });
    cleanups.push(() => client.destroy());
    await (await client.request({ path: '/', method: 'GET' })).body.text();
    await settled(2);
    assert.deepEqual(
      [librariesOf(clients()), servers()[0].parentSpanContext.spanId],
      [['tracegate/fetch'], clients()[0].spanContext().spanId],
    );
  });
});
