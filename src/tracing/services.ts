import { AttributeList } from '../spans/attributes';
import { LayeredResource, type Resource } from '../spans/resource';
import type { ServiceOption } from '../spans/types';
import { ATTR } from '../support/semconv';
import { readProperty, showValue } from '../support/text';
import { warn } from '../support/warnings';

const MAX_CACHED_SERVICES = 1000;

/** The resources of other services. Each is the provider's own, less what identifies its service, plus the other's. */
export class ServiceResources {
  private readonly cache = new Map<string, Resource>();

  constructor(private readonly own: Resource) {}

  /** Undefined, after a warning, if the option is unfit. */
  resolve(service: ServiceOption): Resource | undefined {
    const name = typeof service === 'string' ? service : readProperty(service, 'name');
    if (typeof name !== 'string' || name === '') {
      warn('service', `service is ${showValue(service)}, but must be a name or { name, attributes }; it is ignored`);
      return undefined;
    }
    const given = typeof service === 'string' ? undefined : readProperty(service, 'attributes');
    const attributes = given ? AttributeList.from(given).toObject() : undefined;
    const key = attributes ? `${JSON.stringify(attributes)}${name}` : `:${name}`;
    let resource = this.cache.get(key);
    if (resource) return resource;
    const identity = { ...attributes, [ATTR.SERVICE_NAME]: name };
    resource = new LayeredResource([this.own, identity], (it) => !it.startsWith('service.') || it in identity);
    if (this.cache.size >= MAX_CACHED_SERVICES) this.cache.delete(this.cache.keys().next().value as string);
    this.cache.set(key, resource);
    return resource;
  }
}
