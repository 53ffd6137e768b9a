// For the other libs only. What users need of this lib, they import from `#processors`.
export { LogSource } from './log/log-source.ts';
export { WindowReader } from './log/window-reader.ts';
export {
  cutAt,
  type Decode,
  type Place,
  type Source,
  type SourceFactory,
  type Stretch,
} from './source.ts';
export { followSerialColumn } from './tables/serial-column.ts';
export { followTimeColumn } from './tables/time-column.ts';
export {
  evenSegments,
  FINEST_MASK,
  halvesOf,
  hashOf,
  owns,
  parentOf,
  wholeSegment,
  type Segment,
} from './tokens/segment.ts';
export {
  areLevel,
  covers,
  join,
  lowerBound,
  narrow,
  needOf,
  positionOf,
  replayOf,
  rewind,
  sharesOf,
  tokenAt,
  upperBound,
  type Token,
} from './tokens/token.ts';
