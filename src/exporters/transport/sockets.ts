import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { Outcome } from './types';

/** A connection under way keeps the process alive even when unreferenced, so it gets less time than a request. */
const CONNECT_TIMEOUT_MILLIS = 2000;

/** Keeps a socket from holding the process. `isNamed` means that its address must be looked up first. */
export function detachSocket(socket: Socket, isNamed: boolean): void {
  socket.unref();
  if (!socket.connecting) return;
  const limitConnecting = (): void => {
    // The immediate lets a connection that completed while the application blocked the loop be seen first.
    const giveUp = (): unknown =>
      setImmediate(() => socket.connecting && socket.destroy(new Error('the connection timed out')));
    const timer = setTimeout(giveUp, CONNECT_TIMEOUT_MILLIS).unref();
    socket.once('connect', () => clearTimeout(timer)).once('close', () => clearTimeout(timer));
  };
  if (isNamed) socket.once('lookup', limitConnecting);
  else limitConnecting();
}

/** Collects a reply. Past `maxBytes` it calls `overflow`, and keeps nothing more. */
export function collectReply(stream: Readable, maxBytes: number, overflow: (outcome: Outcome) => void): () => Buffer {
  const chunks: Buffer[] = [];
  let size = 0;
  stream.on('data', (chunk: Buffer) => {
    size += chunk.length;
    if (size <= maxBytes) chunks.push(chunk);
    else overflow(oversizedReply(maxBytes));
  });
  return () => Buffer.concat(chunks);
}

export function oversizedReply(maxBytes: number): Outcome {
  return { kind: 'rejected', reason: `its reply is unreadable or larger than maxResponseBytes (${maxBytes})` };
}

/** Undefined if the data is damaged or grows past `maxBytes`. */
export function gunzipWithin(data: Buffer, maxBytes: number): Buffer | undefined {
  try {
    const { gunzipSync } = require('node:zlib') as typeof import('node:zlib');
    return gunzipSync(data, { maxOutputLength: Math.min(maxBytes, 2 ** 31) });
  } catch {
    return undefined;
  }
}

export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}
