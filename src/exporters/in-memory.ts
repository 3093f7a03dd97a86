import type { ReadableSpan } from '../spans/types';
import { EXPORT_SUCCESS, failure, type ExportResult, type SpanExporter } from './types';

/** Keeps every span until `reset()` or `shutdown()`. For tests. */
export class InMemorySpanExporter implements SpanExporter {
  private spans: ReadableSpan[] = [];
  private isStopped = false;

  export(spans: ReadableSpan[], resultCallback: (result: ExportResult) => void): void {
    if (this.isStopped) return resultCallback(failure('the exporter is shut down'));
    for (const span of spans) this.spans.push(span);
    resultCallback({ code: EXPORT_SUCCESS });
  }

  getFinishedSpans(): ReadableSpan[] {
    return this.spans;
  }

  reset(): void {
    this.spans = [];
  }

  async forceFlush(): Promise<void> {}

  async shutdown(): Promise<void> {
    this.isStopped = true;
    this.reset();
  }
}
