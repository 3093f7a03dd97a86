import type { OpenSpanSite } from '../libraries/counters';
import type { RecordingSpan } from '../spans/recording-span';
import { warn } from '../support/warnings';

const FRAMES_KEPT = 6;
/** Enough for our own frames, which are cut off, and the ones kept. */
const FRAMES_CAPTURED = 18;
const OWN_FRAME = /^at (?:Pipeline\.|\w*Tracer(?:Impl)?\.|\w+Span\.createChildSpan)/;

function callSite(): string {
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, 'stackTraceLimit', FRAMES_CAPTURED);
  const frames = String(new Error().stack).split('\n').slice(1);
  Reflect.set(Error, 'stackTraceLimit', limit);
  const lines = frames.map((frame) => frame.trim());
  // Every span is started through this frame, so all that it calls is ours.
  const entry = lines.findIndex((line) => line.startsWith('at Pipeline.startSpan '));
  const first = Math.max(
    0,
    lines.findIndex((line, index) => index > entry && !OWN_FRAME.test(line)),
  );
  return lines.slice(first, first + FRAMES_KEPT).join('\n');
}

/** `debugLeaks`: remembers where each span began, without holding the span. */
export class LeakTracker {
  private readonly collected = new FinalizationRegistry<{ library: string; name: string; site: OpenSpanSite }>(
    ({ library, name, site }) => {
      const place = site.stack.replaceAll('\n', ' ');
      warn(`leak:${library}:${place}`, `'${library}' never ended the span '${name}', started ${place}`);
    },
  );

  track(span: RecordingSpan): void {
    const { name: library, counters } = span.owner.library;
    const site = counters.openAt(callSite());
    this.collected.register(span, { library, name: span.name, site }, span);
    span.onEnded = () => {
      site.open--;
      this.collected.unregister(span);
    };
  }
}
