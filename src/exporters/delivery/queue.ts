import { untraced } from '../../context/context-manager';
import { CompactSpan } from '../../spans/compact-span';
import { estimateBytes } from '../../spans/heap-size';
import type { ReadableSpan } from '../../spans/types';
import { startTimer } from '../../support/guard';
import { errorText } from '../../support/text';
import { time } from '../../support/time';
import type { Backend, OpenBatch } from './backend';
import { Sender, type FlushPurpose } from './sender';
import { Counts, type ProcessorStats } from './stats';

export interface QueueLimits {
  readonly maxQueueBytes: number;
  readonly maxQueueSize: number;
  readonly maxExportBatchSize: number;
  /** Undefined sends each span as soon as the exporter is free. */
  readonly scheduledDelayMillis: number | undefined;
}

/**
 * Spans are encoded this many at a time: few enough to take microseconds and to die young, and never in their own
 * `end()`, because a later processor may still redact them.
 */
const SLICE_SIZE = 16;
/** With its envelope a batch stays under 1 MiB, the most that nginx takes by default. */
const BATCH_BYTES = 960 * 1024;

/** Takes ended spans within a bound, and forms them into batches. */
export class ExportQueue {
  readonly sender: Sender;
  /** Called when spans begin to wait, and when the last has left. A flush waits for its promise. */
  onChange: (() => Promise<void> | undefined) | undefined = undefined;
  private readonly counts: Counts;
  /** Made for the first span, so that no encoder is loaded before. */
  private open: OpenBatch | undefined;
  private fresh: ReadableSpan[] = [];
  /** Far from every limit, what was checked for the first span of a slice holds for the rest. */
  private uncheckedUpTo = 0;
  /** Other people's code has seen these and may still change them, so they are not encoded before their batch closes. */
  private shared: ReadableSpan[] = [];
  private sharedBytes = 0;
  private timer: NodeJS.Timeout | undefined;
  private hasImmediate = false;
  /** The open batch has waited long enough, and goes out when the exporter is free. */
  private isDue = false;
  private isStopped = false;
  private wasEmpty = true;
  /** The size at which the queue has proved full, so that spans are no longer encoded only to be dropped. */
  private fullAtBytes = Infinity;

  /** `chooseBackend` is asked again as spans come, because an exporter's `export` may be replaced at any time. */
  constructor(
    private readonly chooseBackend: () => Backend,
    private readonly limits: QueueLimits,
  ) {
    const backend = chooseBackend();
    this.counts = new Counts(backend.destination);
    this.sender = new Sender(backend, this.counts, () => {
      if (this.isDue) this.sealAll();
      this.reportChange();
    });
  }

  get count(): number {
    return this.fresh.length + this.openCount + this.sender.count;
  }

  add(span: ReadableSpan): void {
    this.counts.received++;
    if (this.fresh.length < this.uncheckedUpTo) this.fresh.push(span);
    else this.addChecked(span);
  }

  async flush(timeoutMillis: number, purpose: FlushPurpose): Promise<boolean> {
    this.sealAll();
    const isDone = await this.sender.flush(timeoutMillis, purpose);
    await this.onChange?.();
    return isDone;
  }

  /** Refuses spans from now on. */
  stop(): void {
    this.isStopped = true;
    this.uncheckedUpTo = 0;
  }

  sealAll(): void {
    this.followBackend();
    this.absorbFresh();
    this.absorbShared();
    this.sealOpen();
    time.clearTimeout(this.timer);
    this.timer = undefined;
    this.isDue = false;
  }

  stats(): ProcessorStats {
    this.absorbFresh();
    const { received, exported, dropped, droppedBy, retries, destination, lastError } = this.counts;
    const { maxQueueBytes } = this.limits;
    const queue = { queued: this.count, queuedBytes: this.bytes, maxQueueBytes };
    return { received, exported, dropped, droppedBy: { ...droppedBy }, ...queue, retries, destination, lastError };
  }

  private get openCount(): number {
    return this.shared.length + (this.open?.count ?? 0);
  }

  private get bytes(): number {
    return this.sharedBytes + (this.open?.bytes ?? 0) + this.sender.bytes;
  }

  private addChecked(span: ReadableSpan): void {
    const { counts, limits } = this;
    if (this.isStopped) return counts.drop('shutdown', 1, 'a span ended after shutdown');
    if (this.fresh.length >= SLICE_SIZE) this.absorbFresh();
    const { count } = this;
    if (count === 0) this.wasEmpty = true;
    if (count >= limits.maxQueueSize) return this.dropForRoom(limits.maxQueueSize, 'spans');
    if (this.bytes >= this.fullAtBytes) return this.dropForRoom(limits.maxQueueBytes, 'bytes');
    const room = Math.min(limits.maxQueueSize - count, limits.maxExportBatchSize - this.openCount);
    this.fresh.push(span);
    if (limits.scheduledDelayMillis === undefined) return this.sendAtOnce();
    if (room > SLICE_SIZE) this.uncheckedUpTo = SLICE_SIZE;
    if (this.wasEmpty) this.reportChange();
    if (!this.timer && !this.isDue) this.startWaiting(limits.scheduledDelayMillis);
    if (this.fresh.length + this.openCount >= limits.maxExportBatchSize) this.pumpSoon();
  }

  private sendAtOnce(): void {
    this.isDue = true;
    // An exporter that takes spans gets them in `end()`, as from the official processor.
    if (this.sender.backend.canResend) {
      if (this.wasEmpty) untraced(() => this.sender.backend.prepare?.());
      this.pumpSoon();
    } else {
      this.sender.pump();
    }
    this.reportChange();
  }

  private reportChange(): void {
    if (this.wasEmpty === (this.count === 0)) return;
    this.wasEmpty = !this.wasEmpty;
    void this.onChange?.();
  }

  private startWaiting(millis: number): void {
    const onDue = (): void => {
      this.timer = undefined;
      this.isDue = true;
      this.sender.pump();
    };
    untraced(() => {
      this.timer = startTimer(onDue, millis).unref();
      this.sender.backend.prepare?.();
    });
  }

  private pumpSoon(): void {
    if (this.hasImmediate) return;
    this.hasImmediate = true;
    untraced(() =>
      time.setImmediate(() => {
        this.hasImmediate = false;
        this.absorbFresh();
        this.sender.pump();
      }),
    );
  }

  private followBackend(): void {
    const backend = this.chooseBackend();
    if (backend === this.sender.backend) return;
    this.sealOpen();
    this.open = undefined;
    this.sender.backend = backend;
  }

  private absorbFresh(): void {
    const { limits, fresh } = this;
    if (fresh.length === 0) return;
    this.fresh = [];
    this.uncheckedUpTo = 0;
    this.followBackend();
    const isEncoding = this.sender.backend.canResend;
    for (const span of fresh) {
      this.absorb(span, isEncoding && !CompactSpan.is(span));
      if (this.openCount < limits.maxExportBatchSize) continue;
      this.absorbShared();
      this.sealFull();
    }
  }

  private absorbShared(): void {
    const { shared } = this;
    if (shared.length === 0) return;
    this.shared = [];
    this.sharedBytes = 0;
    for (const span of shared) this.absorb(span, false);
  }

  private absorb(span: ReadableSpan, isShared: boolean): void {
    const { maxQueueBytes } = this.limits;
    const room = maxQueueBytes - this.bytes;
    try {
      if (isShared ? this.addShared(span, room) : this.addToBatch(span, room)) return;
    } catch (error) {
      return this.counts.drop('unencodable', 1, errorText(error));
    }
    // One huge span that does not fit says nothing of the next.
    if (room < maxQueueBytes / 64) this.fullAtBytes = this.bytes;
    this.dropForRoom(maxQueueBytes, 'bytes');
  }

  private addShared(span: ReadableSpan, room: number): boolean {
    const bytes = estimateBytes(span);
    if (bytes > room) return false;
    this.shared.push(span);
    this.sharedBytes += bytes;
    return true;
  }

  private addToBatch(span: ReadableSpan, room: number): boolean {
    const open = (this.open ??= this.sender.backend.openBatch());
    const roomInBatch = open.count > 0 ? BATCH_BYTES - open.bytes : Infinity;
    if (open.add(span, Math.min(room, roomInBatch))) return true;
    if (room <= roomInBatch) return false;
    this.sealFull();
    return open.add(span, room);
  }

  private sealOpen(): void {
    if (this.open?.count) this.sender.add(this.open.seal());
  }

  private sealFull(): void {
    this.sealOpen();
    if (this.sender.backend.canResend || this.limits.scheduledDelayMillis !== undefined) this.pumpSoon();
  }

  private dropForRoom(bound: number, unit: 'spans' | 'bytes'): void {
    const { lastError } = this.counts;
    const reason = `the queue is full at ${bound} ${unit}${lastError ? `; last error: ${lastError}` : ''}`;
    this.counts.drop('queueFull', 1, reason);
  }
}
