export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

/** The limits that users can meet. docs/reference/limits.md explains each. */
export const LIMITS = {
  requestBytes: 10 * MiB,
  /** Above `requestBytes`, because canonical JSON can be longer than what was sent. */
  recordBytes: 24 * MiB,
  uploadBytes: 20 * GiB,
  /** What one request rehashes within the gateway's 30 seconds. More is a job. */
  rehashBytes: 512 * MiB,
  /** A Shadow Threads zip is held in memory, packed and unpacked. */
  zipBytes: 128 * MiB,
  /** A MAIF block is signed whole, and an AVJ file or an image is converted whole, so each is held in memory. */
  wholeBytes: GiB,
  apiImagePixels: 8_000_000,
  agentBytes: 256,
  nesting: 512,
  integerDigits: 100_000,
  packageNameBytes: 512,
  branchNameBytes: 256,
  references: 50_000,
  batchArtifacts: 90,
  /** A transaction's 100 items, less the log's, the package's and the branch's. */
  stepsWeight: 97,
  pageItems: 500,
  /** A page ends early once it holds this much, to stay under Lambda's 6 MB answer. */
  pageBytes: 3 * MiB,
  differences: 1000,
  /** A run is read whole, in one request. */
  runRevisions: 50_000,
  runBytes: 256 * MiB,
  searchCharacters: 500,
  /** Of one OTLP request, after inflating. */
  otlpBytes: 64 * MiB,
  otlpValues: 2_000_000,
  threadPieces: 2000,
  threadRecords: 40,
  otlpNesting: 100,
  vectorDimensions: 4096,
  vectorMetadataBytes: 40 * KiB,
  vectorMatches: 100,
  /** A collection's ids and metadata are held in memory while it is searched. */
  collectionVectors: 1_000_000,
  collectionRowBytes: 256 * MiB,
  /** What one search on AWS reads and scores within the gateway's 30 seconds. */
  vectorScanBytes: 256 * MiB,
} as const;
