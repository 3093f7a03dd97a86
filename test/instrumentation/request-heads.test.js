// A plain request's head is read by short cuts. A server with its own class of request takes none of them.
const assert = require('node:assert/strict');
const http = require('node:http');
const api = require('@opentelemetry/api');
const fc = require('fast-check');
const { NOT_SAMPLED, SAMPLED, TRACE_ID, listen } = require('../support');
const { instrument, raw } = require('../support/traffic');

const HEADERS = {
  host: ['shop.example:81', '[::1]', ''],
  'user-agent': ['one', 'two', ''],
  traceparent: [SAMPLED, NOT_SAMPLED, 'nonsense', ''],
  tracestate: ['a=1'],
  baggage: ['user=7'],
  'x-cloud-trace-context': [`${TRACE_ID}/1;o=1`],
  hose: ['near'],
  user_agent: ['near'],
};
const header = fc
  .constantFrom(...Object.keys(HEADERS), 'host', 'user-agent', 'traceparent')
  .chain((name) => fc.tuple(fc.mixedCase(fc.constant(name)), fc.constantFrom(...HEADERS[name])));
const request = (headers) =>
  Buffer.from(`GET / HTTP/1.0\r\n${headers.map((it) => `${it.join(': ')}\r\n`).join('')}\r\n`, 'latin1');

/** Recent releases of Node leave `headers` unbuilt for the handler. This makes the earlier ones do so too. */
class Unbuilding extends http.ServerResponse {
  constructor(request, options) {
    super(request, options);
    request.headers = null;
  }
}

describe("the head of a server's request", () => {
  it('gives the same span, context and reply whether or not Node has parsed its headers', async () => {
    const { exporter, servers } = instrument();
    const answer = (_, response) => {
      const { traceId, traceFlags, traceState } = api.trace.getActiveSpan().spanContext();
      const baggage = api.propagation.getActiveBaggage()?.getAllEntries();
      response.sendDate = false;
      response.end(JSON.stringify([traceId === TRACE_ID, traceFlags, traceState?.serialize(), baggage]));
    };
    const outcomeAt = async (port, headers) => {
      exporter.reset();
      const reply = await raw(port, request(headers));
      const spans = servers().map((it) => [{ ...it.attributes, 'network.peer.port': 0 }, it.parentSpanContext?.spanId]);
      return { reply, spans };
    };
    const property = async (options, maxHeadersCount) => {
      const [quick, plain] = await Promise.all(
        [{ ServerResponse: Unbuilding }, { IncomingMessage: class extends http.IncomingMessage {} }].map((own) =>
          listen(Object.assign(http.createServer({ ...options, ...own }, answer), { maxHeadersCount })),
        ),
      );
      return fc.asyncProperty(fc.array(header, { maxLength: 4 }), async (headers) =>
        assert.deepEqual(await outcomeAt(quick, headers), await outcomeAt(plain, headers)),
      );
    };
    await fc.assert(await property({}, null));
    await fc.assert(await property({ joinDuplicateHeaders: true }, null));
    await fc.assert(await property({}, 2));
  });

  it('leaves `headers` for the handler to ask for', async () => {
    instrument();
    const server = http.createServer({ ServerResponse: Unbuilding }, (request, response) => {
      request.rawHeaders[1] = 'changed';
      response.end(request.headers['user-agent']);
    });
    const port = await listen(server);
    assert.match(await raw(port, request([['User-Agent', 'sent']])), /changed$/);
  });

  it('is read as it was changed before the request was announced', async () => {
    const { servers, settled } = instrument();
    class Changing extends http.ServerResponse {
      constructor(request, options) {
        super(request, options);
        request.headers['user-agent'] = 'changed';
      }
    }
    const port = await listen(http.createServer({ ServerResponse: Changing }, (_, response) => response.end()));
    await raw(port, request([['User-Agent', 'sent']]));
    await settled(1);
    assert.equal(servers()[0].attributes['user_agent.original'], 'changed');
  });

  it('splits a short target as it does a long one', async () => {
    const { exporter, servers } = instrument();
    // Node 20 refuses raw bytes on the wire, so the target comes in a header.
    class Retargeting extends http.ServerResponse {
      constructor(request, options) {
        super(request, options);
        request.url = request.headers.target;
      }
    }
    const port = await listen(http.createServer({ ServerResponse: Retargeting }, (_, response) => response.end()));
    const partsOf = async (target) => {
      exporter.reset();
      await raw(port, request([['target', target]]));
      return [servers()[0].attributes['url.path'], servers()[0].attributes['url.query']];
    };
    const long = `/${'a'.repeat(100)}`;
    const rest = fc.string({ unit: fc.constantFrom(...'ab/?#=&%\xe9'), maxLength: 8 });
    await fc.assert(
      fc.asyncProperty(rest, async (it) => {
        const [path, query] = await partsOf(`/${it}`);
        assert.deepEqual(await partsOf(`${long}/${it}`), [long + path, query]);
      }),
    );
  });
});
