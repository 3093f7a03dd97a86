import { ownerOf } from '../../spans/origin';
import type { Resource } from '../../spans/resource';
import type { InstrumentationScope, ReadableSpan } from '../../spans/types';
import { borrowBuffer } from './buffer-pool';
import type { ByteWriter } from './byte-writer';
import { LanePool, type Lane } from './lanes';

/** Encoded spans of one resource and scope, back to back. */
export interface SpanGroup {
  readonly resource: Resource;
  readonly scope: InstrumentationScope;
  readonly data: Buffer;
  /** The length of each span in `data`, so that a batch can be split without being read. */
  readonly sizes: Uint32Array;
  /** What it keeps alive beside `data`. */
  readonly overheadBytes: number;
}

export interface EncodedBatch {
  readonly groups: readonly SpanGroup[];
  readonly count: number;
  readonly bytes: number;
  /** The borrowed buffer behind all its groups. The halves of a split batch share one, and so have none. */
  readonly storage?: Buffer;
}

/** A backend's encoding, in two parts: each span when it ends, and the envelope when a request goes out. */
export interface WireFormat {
  writeSpan(writer: ByteWriter, span: ReadableSpan): void;
  /** The parts of a request's body, in order. */
  frame(batch: EncodedBatch): Buffer[];
}

interface OpenGroup {
  readonly resource: Resource;
  readonly scope: InstrumentationScope;
  readonly overheadBytes: number;
  readonly lane: Lane;
}

// With generated tracer or service names every span brings a group or a resource, and those must count toward the bound.
const GROUP_BYTES = 400;
const RESOURCE_BYTES = 1500;

/** Encodes spans as they come, so that a waiting batch holds bytes and no span. */
export class BatchBuilder {
  count = 0;
  bytes = 0;
  private readonly lanes = new LanePool();
  private groups = new Map<Resource, Map<InstrumentationScope, OpenGroup>>();
  private latest: OpenGroup | undefined;

  constructor(private readonly format: WireFormat) {}

  /** False if the span takes more than `room` bytes. Then, or if it throws, the batch is as it was. */
  add(span: ReadableSpan, room: number): boolean {
    const known = this.groupOf(span.resource, span.instrumentationScope);
    const group = known ?? this.newGroup(span.resource, span.instrumentationScope);
    const size = group.lane.add(this.format, span, known ? room : room - group.overheadBytes);
    if (size === undefined) return false;
    if (!known) this.enter(group);
    this.count++;
    this.bytes += size;
    const owner = ownerOf(span);
    if (owner) owner.library.counters.exportedBytes += size;
    return true;
  }

  seal(): EncodedBatch {
    const open = [...this.groups.values()].flatMap((byScope) => [...byScope.values()]);
    const storage = borrowBuffer(open.reduce((sum, { lane }) => sum + lane.length, 0));
    let filled = 0;
    const groups = open.map(({ resource, scope, overheadBytes, lane }) => {
      const data = storage.subarray(filled, (filled += lane.length));
      return { resource, scope, overheadBytes, data, sizes: lane.emptyInto(data) };
    });
    this.lanes.releaseAll();
    this.groups = new Map();
    this.latest = undefined;
    this.count = this.bytes = 0;
    return { ...batchOf(groups), storage };
  }

  private groupOf(resource: Resource, scope: InstrumentationScope): OpenGroup | undefined {
    const { latest } = this;
    if (latest?.scope === scope && latest.resource === resource) return latest;
    return (this.latest = this.groups.get(resource)?.get(scope));
  }

  private newGroup(resource: Resource, scope: InstrumentationScope): OpenGroup {
    const { groups } = this;
    const overheadBytes = GROUP_BYTES + (groups.size > 0 && !groups.has(resource) ? RESOURCE_BYTES : 0);
    return { resource, scope, overheadBytes, lane: this.lanes.next() };
  }

  private enter(group: OpenGroup): void {
    const { resource, scope } = group;
    const byScope = this.groups.get(resource) ?? new Map<InstrumentationScope, OpenGroup>();
    this.groups.set(resource, byScope.set(scope, group));
    this.lanes.takeNext();
    this.bytes += group.overheadBytes;
  }
}

function batchOf(groups: SpanGroup[]): EncodedBatch {
  const count = groups.reduce((sum, { sizes }) => sum + sizes.length, 0);
  return {
    groups,
    count,
    bytes: groups.reduce((sum, { data, overheadBytes }) => sum + data.length + overheadBytes, 0),
  };
}

/** Two halves of a batch of two spans or more. */
export function splitBatch(batch: EncodedBatch): EncodedBatch[] {
  const first: SpanGroup[] = [];
  const second: SpanGroup[] = [];
  let wanted = Math.floor(batch.count / 2);
  for (const group of batch.groups) {
    const { data, sizes } = group;
    const taken = Math.min(wanted, sizes.length);
    const cut = sizes.subarray(0, taken).reduce((sum, size) => sum + size, 0);
    if (taken > 0) first.push({ ...group, data: data.subarray(0, cut), sizes: sizes.subarray(0, taken) });
    // The halves must add up to the whole.
    const overheadBytes = taken > 0 ? 0 : group.overheadBytes;
    if (taken < sizes.length)
      second.push({ ...group, overheadBytes, data: data.subarray(cut), sizes: sizes.subarray(taken) });
    wanted -= taken;
  }
  return [batchOf(first), batchOf(second)];
}

export function groupsByResource({ groups }: EncodedBatch): Map<Resource, SpanGroup[]> {
  const byResource = new Map<Resource, SpanGroup[]>();
  for (const group of groups) {
    const ofResource = byResource.get(group.resource);
    if (ofResource) ofResource.push(group);
    else byResource.set(group.resource, [group]);
  }
  return byResource;
}
