import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { firstValue } from '../../propagation/headers';
import { parseAuthority, type Authority } from './urls';

export interface Forwarded {
  readonly scheme: string | undefined;
  readonly authority: Authority | undefined;
  readonly clientAddress: string | undefined;
}

function addressIn(text: string | undefined): string | undefined {
  const address = text && isIP(text) ? text : parseAuthority(text)?.address;
  return address && isIP(address) ? address : undefined;
}

function schemeIn(text: string | undefined): string | undefined {
  const scheme = text?.toLowerCase();
  return scheme === 'http' || scheme === 'https' ? scheme : undefined;
}

/** What the first proxy saw, by `Forwarded` or else `X-Forwarded-*`. A malformed part is passed over. */
export function readForwarded(headers: IncomingHttpHeaders): Forwarded {
  const fields = new Map<string, string>();
  for (const pair of firstValue(headers.forwarded)?.split(';') ?? []) {
    const [name, value = ''] = pair.trim().split('=');
    fields.set(name.toLowerCase(), value.replace(/^"(.*)"$/, '$1'));
  }
  return {
    scheme: schemeIn(fields.get('proto')) ?? schemeIn(firstValue(headers['x-forwarded-proto'])),
    authority: parseAuthority(fields.get('host')) ?? parseAuthority(firstValue(headers['x-forwarded-host'])),
    clientAddress: addressIn(fields.get('for')) ?? addressIn(firstValue(headers['x-forwarded-for'])),
  };
}
