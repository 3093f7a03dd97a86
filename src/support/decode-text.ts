/** Text as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark. Throws if it is neither. */
export function decodeText(bytes: Buffer): string {
  const isLittleEndian = (bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0);
  const isBigEndian = (bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes[1] !== 0);
  try {
    const text =
      isLittleEndian || isBigEndian
        ? new TextDecoder('utf-16le', { fatal: true }).decode(isBigEndian ? Buffer.from(bytes).swap16() : bytes)
        : new TextDecoder('utf-8', { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text.replace(/^\ufeff+/, '');
  } catch {
    // Reported below, in words that say what to do.
  }
  throw new Error('it is not UTF-8 or UTF-16 text; save it as UTF-8');
}
