export { Converter } from './converter.ts';
export { defineFormat, type ConversionPlugin, type ConversionStep } from './step.ts';
export {
  defineUpcaster,
  type EventVersion,
  type Upcaster,
  type VersionedPayload,
} from './upcaster.ts';
