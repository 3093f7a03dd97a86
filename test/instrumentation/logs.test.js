const assert = require('node:assert/strict');
const http = require('node:http');
const { PassThrough } = require('node:stream');
const pino = require('pino');
const winston = require('winston');
const { getCorrelationId, getTraceId, logFields, withTraceHeaders } = require('tracegate');
const { NOT_SAMPLED, SAMPLED, TRACE_ID, listen, setUp, until } = require('../support');
const { instrument, raw } = require('../support/traffic');

const ask = async (port, url, header) =>
  (await raw(port, `GET ${url} HTTP/1.0\r\n${header}\r\n\r\n`)).split('\r\n\r\n')[1];

describe('log fields', () => {
  for (const [name, makeLogger] of Object.entries({
    pino: (stream) => pino({ mixin: logFields }, stream),
    winston: (stream) => {
      const traceFields = winston.format((info) => Object.assign(info, logFields()));
      return winston.createLogger({
        format: winston.format.combine(traceFields(), winston.format.json()),
        transports: [new winston.transports.Stream({ stream })],
      });
    },
  })) {
    it(`reach ${name}, sampled or not, and only inside a request`, async () => {
      const { servers } = instrument({ correlationHeader: 'X-Request-Id' });
      const lines = [];
      const logger = makeLogger(new PassThrough().on('data', (line) => lines.push(JSON.parse(line))));
      const port = await listen(
        http.createServer((_, response) => setTimeout(() => (logger.info('inside'), response.end()))),
      );
      for (const traceparent of [SAMPLED, NOT_SAMPLED])
        await ask(port, '/', `traceparent: ${traceparent}\r\nx-request-id: r-1`);
      logger.info('outside');
      await until(() => lines.length === 3);
      const seen = lines.map((line) => [line.trace_id, line.trace_flags, line.correlation_id]);
      assert.deepEqual(seen, [
        [TRACE_ID, '01', 'r-1'],
        [TRACE_ID, '00', 'r-1'],
        [undefined, undefined, undefined],
      ]);
      assert.equal(lines[0].span_id, servers()[0].spanContext().spanId);
    });
  }
});

describe('the correlation header', () => {
  it('follows a request, even an ignored one, onto its span and outgoing calls', async () => {
    const { servers } = instrument({ correlationHeader: 'x-request-id', policy: { ignoreUrls: ['/ignored'] } });
    const inner = await listen(http.createServer((request, response) => response.end(request.headers['x-request-id'])));
    const port = await listen(
      http.createServer(async (_, response) =>
        response.end(`${await (await fetch(`http://127.0.0.1:${inner}`)).text()} ${getCorrelationId()}`),
      ),
    );
    assert.deepEqual(
      [await ask(port, '/ignored', 'x-request-id: a'), await ask(port, '/', 'X-Request-ID: b')],
      ['a a', 'b b'],
    );
    assert.deepEqual(
      servers().map(({ attributes }) => attributes['correlation.id']),
      ['b', 'b'],
    );
    for (const header of [
      'other: 1',
      'x-request-id:',
      'x-request-id: "><script>',
      `x-request-id: ${'a'.repeat(201)}`,
    ]) {
      assert.match(await ask(port, '/', header), /^([0-9a-f-]{36}) \1$/);
    }
  });
});

describe('withTraceHeaders', () => {
  it('returns a copy in the same form, with our header in place of an old one', () => {
    const { tracer } = setUp();
    assert.deepEqual([withTraceHeaders({ a: '1' }), getTraceId(), logFields()], [{ a: '1' }, undefined, {}]);
    tracer.span('span', () => {
      const given = Object.freeze({ a: '1', TraceParent: 'old' });
      const expected = { a: '1', traceparent: tracer.getTraceString() };
      const headers = new Headers(given);
      assert.deepEqual(withTraceHeaders(given), expected);
      assert.deepEqual(withTraceHeaders(Object.entries(given)), Object.entries(expected));
      assert.deepEqual([Object.fromEntries(withTraceHeaders(headers)), headers.get('traceparent')], [expected, 'old']);
    });
  });
});
