import type { Span, SpanContext } from '@opentelemetry/api';

/** The base of every span that records nothing. */
export abstract class InertSpan implements Span {
  abstract spanContext(): SpanContext;

  setAttribute(): this {
    return this;
  }

  setAttributes(): this {
    return this;
  }

  addEvent(): this {
    return this;
  }

  addLink(): this {
    return this;
  }

  addLinks(): this {
    return this;
  }

  setStatus(): this {
    return this;
  }

  updateName(): this {
    return this;
  }

  recordException(): void {}

  end(): void {}

  isRecording(): boolean {
    return false;
  }
}
