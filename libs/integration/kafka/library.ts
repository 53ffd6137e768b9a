import type * as Kafka from '@platformatic/kafka';

/** The client's package. */
export type Library = typeof Kafka;

/** Java's clients cut snappy's input into blocks. These bytes come first, and then two version numbers. */
const SNAPPY_BLOCKS = Buffer.from('\x82SNAPPY\0', 'latin1');
const HEADER_BYTES = 16;

let loading: Promise<Library> | undefined;

/** Loads the client, at the first use of Kafka. */
export function loadLibrary(): Promise<Library> {
  return (loading ??= import('@platformatic/kafka').then(withJavasSnappy));
}

// By itself the client reads only a single bare block, and so none of what Java's clients write.
function withJavasSnappy(library: Library): Library {
  const { snappy } = library.compressionsAlgorithms;
  const readBlock = snappy.decompressSync.bind(snappy);
  const decompressSync = (data: Buffer): Buffer => {
    if (!Buffer.isBuffer(data) || !data.subarray(0, 8).equals(SNAPPY_BLOCKS))
      return readBlock(data);
    const blocks: Buffer[] = [];
    for (let at = HEADER_BYTES; at < data.length;) {
      const start = at + 4;
      at = start + data.readUInt32BE(at);
      blocks.push(readBlock(data.subarray(start, at)));
    }
    return Buffer.concat(blocks);
  };
  Object.assign(snappy, { decompressSync });
  return library;
}
