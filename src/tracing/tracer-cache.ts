import type { Library, LibraryRegistry } from '../libraries/registry';
import { AttributeList } from '../spans/attributes';
import type { InstrumentationScope } from '../spans/types';
import { readProperty, showValue, toText } from '../support/text';
import { warnOnce } from '../support/warnings';
import type { Pipeline } from './pipeline';
import { NamedTracer } from './tracer';

const MAX_SCOPES_PER_LIBRARY = 64;

/** Hands out one tracer for each name, version, schema URL and set of attributes, within a bound. */
export class TracerCache {
  private readonly tracers = new Map<Library, Map<string, NamedTracer>>();

  constructor(
    private readonly pipeline: Pipeline,
    private readonly registry: LibraryRegistry,
  ) {}

  get(givenName: unknown, givenVersion: unknown, options: unknown): NamedTracer {
    const name = toText(givenName ?? '');
    if (name === '') warnOnce('no name', `getTracer got the name ${showValue(givenName)}; pass the library's name`);
    const version = givenVersion == null || givenVersion === '' ? undefined : toText(givenVersion);
    const library = this.registry.get(name, version);

    const givenUrl = readProperty(options, 'schemaUrl');
    const schemaUrl = givenUrl ? toText(givenUrl) : undefined;
    const givenAttributes = readProperty(options, 'attributes');
    const attributes = givenAttributes ? AttributeList.from(givenAttributes).toObject() : undefined;
    const entries = attributes ? Object.entries(attributes).sort(([a], [b]) => (a < b ? -1 : 1)) : [];
    const key = schemaUrl || entries.length > 0 ? JSON.stringify([schemaUrl, entries]) : '';

    const known = this.tracers.get(library) ?? new Map<string, NamedTracer>();
    let tracer = known.get(key);
    if (tracer) return tracer;
    const scope: InstrumentationScope = { name, version, schemaUrl, ...(entries.length > 0 && { attributes }) };
    tracer = new NamedTracer(this.pipeline, library, scope);
    if (library.isListed && known.size < MAX_SCOPES_PER_LIBRARY) this.tracers.set(library, known.set(key, tracer));
    return tracer;
  }
}
