export type DropCause =
  /** The queue was at its bound. */
  | 'queueFull'
  /** The backend refused the batch for good, or these spans of it. */
  | 'rejected'
  /** One span alone was more than a request may hold. */
  | 'tooLarge'
  /** Another package's exporter threw or reported failure. */
  | 'exportFailed'
  /** Such an exporter never called back, or a batch was retried for five minutes. */
  | 'timeout'
  /** Reading the span threw. */
  | 'unencodable'
  /** The processor or the process ended first. */
  | 'shutdown';

/** At every moment, `received = exported + queued + dropped`. Spans that are not sampled are not received. */
export interface ProcessorStats {
  received: number;
  exported: number;
  /** Waiting, or being sent. */
  queued: number;
  dropped: number;
  droppedBy: Record<DropCause, number>;
  queuedBytes: number;
  maxQueueBytes: number;
  retries: number;
  /** The backend's URL without credentials, or the exporter's class. */
  destination: string;
  /** Why the last attempt failed. Undefined after one that worked. */
  lastError: string | undefined;
}
