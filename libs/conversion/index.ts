export { decodeError, encodeError, type EncodedError } from './coded-errors.ts';
export { Converter } from './converter.ts';
export { decodeText } from './decode-text.ts';
export { defineFormat, type ConversionPlugin, type ConversionStep } from './step.ts';
export {
  defineUpcaster,
  type EventVersion,
  type Upcaster,
  type VersionedPayload,
} from './upcaster.ts';
export { UpcasterChain } from './upcaster-chain.ts';
