import type { ReadableSpan } from '../spans/types';

/** The values of `ExportResultCode` in `@opentelemetry/core`. */
export const EXPORT_SUCCESS = 0;
const EXPORT_FAILED = 1;

export interface ExportResult {
  /** An `ExportResultCode`: 0 for success, 1 for failure. */
  code: number;
  error?: Error;
}

/** The same shape as the official SDK's. */
export interface SpanExporter {
  export(spans: ReadableSpan[], resultCallback: (result: ExportResult) => void): void;
  shutdown(): Promise<void>;
  forceFlush?(): Promise<void>;
}

export function failure(message: string): ExportResult {
  return { code: EXPORT_FAILED, error: new Error(message) };
}
