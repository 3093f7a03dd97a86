import type { Context, Span } from '@opentelemetry/api';
import { catchRejection } from '../support/guard';
import { warnThrown } from '../support/warnings';
import type { ReadableSpan, SpanProcessor } from './types';

export function processorName(processor: SpanProcessor, method: keyof SpanProcessor): string {
  const className: unknown = processor.constructor?.name;
  return `${className && className !== 'Object' ? String(className) : 'a span processor'}.${method}`;
}

/**
 * Calls processors in order, each guarded on its own, so that one that throws costs the others nothing.
 * The loops count, because `for…of` makes these methods too large for V8 to inline.
 */
export class ProcessorChain {
  readonly hasOnEnding: boolean;

  constructor(readonly processors: readonly SpanProcessor[]) {
    this.hasOnEnding = processors.some((processor) => processor.onEnding !== undefined);
  }

  onStart(span: Span & ReadableSpan, parentContext: Context): void {
    for (let index = 0; index < this.processors.length; index++) {
      const processor = this.processors[index];
      try {
        checkResult(processor, 'onStart', processor.onStart(span, parentContext));
      } catch (error) {
        warnThrown(processorName(processor, 'onStart'), error);
      }
    }
  }

  onEnding(span: Span & ReadableSpan): void {
    for (let index = 0; index < this.processors.length; index++) {
      const processor = this.processors[index];
      try {
        checkResult(processor, 'onEnding', processor.onEnding?.(span));
      } catch (error) {
        warnThrown(processorName(processor, 'onEnding'), error);
      }
    }
  }

  onEnd(span: ReadableSpan): void {
    for (let index = 0; index < this.processors.length; index++) {
      const processor = this.processors[index];
      try {
        checkResult(processor, 'onEnd', processor.onEnd(span));
      } catch (error) {
        warnThrown(processorName(processor, 'onEnd'), error);
      }
    }
  }
}

function checkResult(processor: SpanProcessor, method: keyof SpanProcessor, result: unknown): void {
  if (result !== undefined) catchRejection(processorName(processor, method), result);
}
