import type { OpenSpanSite } from '../libraries/counters';
import type { RecordingSpan } from '../spans/recording-span';
import { warn } from '../support/warnings';

const FRAMES_KEPT = 6;
/** Enough for our own frames, which are cut off, and the ones kept. */
const FRAMES_CAPTURED = 18;
const OWN_FRAME = /^at (?:\w*Tracer(?:Impl)?\.|\w+Span\.createChildSpan)/;

type Entry = (...args: never[]) => unknown;

function callSite(entry: Entry): string {
  const limit = Error.stackTraceLimit;
  const holder: { stack?: unknown } = {};
  Reflect.set(Error, 'stackTraceLimit', FRAMES_CAPTURED);
  Error.captureStackTrace(holder, entry);
  const frames = String(holder.stack).split('\n').slice(1);
  Reflect.set(Error, 'stackTraceLimit', limit);
  const lines = frames.map((frame) => frame.trim());
  const first = Math.max(
    0,
    lines.findIndex((line) => !OWN_FRAME.test(line)),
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

  /** `entry` is the function of ours through which it was started. */
  track(span: RecordingSpan, entry: Entry): void {
    const { name: library, counters } = span.owner.library;
    const site = counters.openAt(callSite(entry));
    this.collected.register(span, { library, name: span.name, site }, span);
    span.onEnded = () => {
      site.open--;
      this.collected.unregister(span);
    };
  }
}
