const assert = require('node:assert/strict');
const { PassThrough } = require('node:stream');
const { ConsoleSpanExporter, SimpleSpanProcessor } = require('tracegate');
const { SAMPLED, TRACE_ID, setUp } = require('../support');

function printing(streamFields) {
  const stream = Object.assign(new PassThrough({ encoding: 'utf8' }), streamFields);
  const spanProcessors = [new SimpleSpanProcessor(new ConsoleSpanExporter({ stream }))];
  return { ...setUp({ serviceName: 'shop', spanProcessors }), read: () => stream.read() ?? '' };
}

describe('ConsoleSpanExporter', () => {
  it('prints a local trace as a waterfall when its root ends', () => {
    const { tracer, read } = printing();
    const at = (millis) => 1.7e12 + millis;
    tracer.runInRootSpan({ name: 'GET /cart', traceContext: SAMPLED, startTime: at(0) }, (root) => {
      root
        .createChildSpan({ name: 'pay', startTime: at(12) })
        .setStatus({ code: 2, message: 'declined' })
        .end(at(24));
      const load = root.createChildSpan({ name: 'load', startTime: at(0) });
      load.createChildSpan({ name: 'query', startTime: at(6) }).end(at(6.5));
      load.end(at(12));
      assert.equal(read(), '');
      root.end(at(24));
    });
    assert.deepEqual(read().split('\n'), [
      `trace ${TRACE_ID}  shop  4 spans  24.0 ms`,
      'GET /cart    ████████████████████████   24.0 ms  app@1.0.0',
      '├─ load      ████████████               12.0 ms  app@1.0.0',
      '│  └─ query        █                     500 µs  app@1.0.0',
      '└─ pay                   ████████████   12.0 ms  app@1.0.0  ✗ declined',
      '',
      '',
    ]);
  });

  it('escapes control characters, and has colour only on a terminal', () => {
    const plain = printing();
    plain.tracer.startSpan('a\x1b[2Jb\nc\u202e').end();
    assert.match(plain.read(), /^[^\n]+\na\\u001b\[2Jb\\nc\\u202e [ -~█µ]+\n\n$/);
    const { NO_COLOR, TERM } = process.env;
    Object.assign(process.env, { NO_COLOR: '', TERM: 'xterm' });
    const terminal = printing({ isTTY: true });
    Object.assign(process.env, { NO_COLOR: NO_COLOR ?? '', TERM: TERM ?? '' });
    terminal.tracer.startSpan('span').end();
    assert.ok(terminal.read().includes('\x1b[36m'));
  });

  it('prints a child that outlives its root at once, and one whose root is open at a flush', async () => {
    const { provider, tracer, read } = printing();
    const late = tracer.span('root', () => tracer.startSpan('late'));
    read();
    late.end();
    assert.match(read(), /^late /m);
    tracer.startSpan('open').createChildSpan({ name: 'waiting' }).end();
    await provider.forceFlush();
    assert.match(read(), /^waiting /m);
  });
});
