// The JSON that the routes send and the page reads. The page is compiled apart, so this file imports nothing.

export interface LibraryView {
  name: string;
  version?: string;
  enabled: boolean;
  rule?: string;
  ruleSource?: string;
  started: number;
  recorded: number;
  suppressed: number;
  errors: number;
  open: number;
  spansPerSecond: number;
  exportedBytes: number;
  openSites?: { stack: string; open: number }[];
}

export interface PolicyView {
  options: Record<string, string | number | string[]>;
  traced: number;
  refused: Record<string, number>;
  rulesFile?: { path: string; appliedAt?: number; problem?: string };
}

export interface ProcessorView {
  destination: string;
  received: number;
  exported: number;
  queued: number;
  dropped: number;
  droppedBy: Record<string, number>;
  queuedBytes: number;
  maxQueueBytes: number;
  retries: number;
  lastError?: string;
}

export interface TraceSummary {
  /** Of this local trace in this process. Two requests of one trace have two. */
  id: number;
  traceId: string;
  name: string;
  startedAt: number;
  durationMillis: number;
  spanCount: number;
  errorCount: number;
}

export interface SpanView {
  spanId: string;
  parentSpanId?: string;
  name: string;
  kind: string;
  service: string;
  library: string;
  depth: number;
  offsetMillis: number;
  durationMillis: number;
  error?: string;
  attributes: Record<string, string>;
  events: { name: string; attributes: Record<string, string> }[];
}

export interface TraceView extends TraceSummary {
  spans: SpanView[];
  /** Spans of this trace that the ring had no room for. */
  omittedSpans: number;
}

export interface StatusView {
  service: string;
  pid: number;
  version: string;
}

export interface ExplanationView {
  traced: boolean;
  rule: string;
  reason: string;
}
