// For the other libs only. What this adds to the public exports may change in any release.
export * from './index.ts';
export { decodeError, encodeError, type EncodedError } from './coded-errors.ts';
export { decodeText } from './decode-text.ts';
export { UpcasterChain } from './upcaster-chain.ts';
export { decode, encodingOf } from './decode-text.ts';
export { isMisread, parseJson } from './parse-json.ts';
