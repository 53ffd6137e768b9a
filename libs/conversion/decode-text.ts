import { isAscii } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { FrameworkError } from '#messaging';

const UTF_8 = new TextDecoder('utf-8', { fatal: true });

/**
 * Decodes text by its byte-order mark, else by the declared charset, else as UTF-8. UTF-16 and UTF-32
 * without a mark are recognised when they begin with an ASCII character, as JSON does. Bytes that do
 * not fit the encoding are an error, never replacement characters.
 */
export function decodeText(bytes: Uint8Array, charset?: string): string {
  const encoding = encodingOf(bytes, charset);
  const text = decode(bytes, encoding);
  if (text !== undefined) return text;
  throw new FrameworkError(
    'invalid-request',
    `The text is not valid ${encoding.toUpperCase()}. Save it as UTF-8, or declare its real charset.`,
  );
}

/** The encoding that `decodeText` would choose. It goes by the first four bytes. */
export function encodingOf(bytes: Uint8Array, charset?: string): string {
  return markedEncoding(bytes) ?? unmarkedEncoding(bytes, charset);
}

function markedEncoding(bytes: Uint8Array): string | undefined {
  const first = bytes[0];
  const second = bytes[1];
  if (first === 0xef && second === 0xbb && bytes[2] === 0xbf) return 'utf-8';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  if (first === 0xff && second === 0xfe) {
    return bytes[2] === 0 && bytes[3] === 0 ? 'utf-32le' : 'utf-16le';
  }
  if (first === 0 && second === 0 && bytes[2] === 0xfe && bytes[3] === 0xff) return 'utf-32be';
  return undefined;
}

function unmarkedEncoding(bytes: Uint8Array, charset: string | undefined): string {
  // Clients declare UTF-8 by habit, whatever is in the file that they send.
  const label = charset?.trim().toLowerCase() || 'utf-8';
  if (label === 'utf-8' || label === 'utf8') return wideEncoding(bytes) ?? 'utf-8';
  if (label === 'utf-16' || label === 'utf-32') return label + (bytes[0] === 0 ? 'be' : 'le');
  return label;
}

/** Reads width and byte order from the zero bytes of an ASCII first character. */
function wideEncoding(bytes: Uint8Array): string | undefined {
  if (bytes[0] === 0) return bytes[1] === 0 ? 'utf-32be' : 'utf-16be';
  if (bytes[1] === 0) return bytes[2] === 0 && bytes[3] === 0 ? 'utf-32le' : 'utf-16le';
  return undefined;
}

/** Returns nothing if the bytes are not valid in the encoding. */
export function decode(bytes: Uint8Array, encoding: string): string | undefined {
  if (encoding === 'utf-32le' || encoding === 'utf-32be') {
    return decodeUtf32(bytes, encoding === 'utf-32le');
  }
  // TextDecoder takes "ascii" to mean windows-1252, in which every byte is valid.
  if ((encoding === 'us-ascii' || encoding === 'ascii') && !isAscii(bytes)) return undefined;
  const decoder = encoding === 'utf-8' ? UTF_8 : decoderFor(encoding);
  try {
    if (decoder === UTF_8) return decoder.decode(bytes);
    // Unless it streams, Node 20 decodes windows-1252 as ISO 8859-1, which loses € and curly quotes.
    const text = decoder.decode(bytes, { stream: true }) + decoder.decode();
    // The five bytes that windows-1252 leaves undefined come out as control characters.
    return decoder.encoding === 'windows-1252' && /[\x80-\x9f]/.test(text) ? undefined : text;
  } catch {
    return undefined;
  }
}

function decoderFor(charset: string): TextDecoder {
  try {
    return new TextDecoder(charset, { fatal: true });
  } catch {
    throw new FrameworkError(
      'unsupported-media-type',
      `The charset ${JSON.stringify(charset.slice(0, 40))} is not supported. Use UTF-8.`,
    );
  }
}

function decodeUtf32(bytes: Uint8Array, littleEndian: boolean): string | undefined {
  if (bytes.length % 4 !== 0) return undefined;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let text = '';
  for (let offset = 0; offset < bytes.length; offset += 4) {
    const point = view.getUint32(offset, littleEndian);
    if (point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff)) return undefined;
    if (offset > 0 || point !== 0xfeff) text += String.fromCodePoint(point);
  }
  return text;
}
