// The public surface of `threadseal/codec`. Whatever is named here must keep working.
export { kmsSigner } from "../../functions/local/signers.ts";
export { type ErrorCode, ThreadsealError } from "../../shared/base/errors.ts";
export type { RangeSource } from "../../shared/base/range-source.ts";
export { type AvjImage, type AvjInput, decodeAvj, encodeAvj } from "../../shared/codec/avj/avj.ts";
export type { BlockInfo, Fault, FileFormat, FileInfo, Metadata } from "../../shared/codec/container/file.ts";
export type { Decoder, Manifest, ProvenanceStep, SecurityInfo } from "../../shared/codec/decoder.ts";
export type { BlockOptions, Encoder, TypedBlockOptions } from "../../shared/codec/encoder.ts";
export type { Verification } from "../../shared/codec/history/verify.ts";
export type { Signer } from "../../shared/proof/keys.ts";
export { generateKey } from "../../shared/storage/local-signer.ts";
export { type ConvertOptions, convert } from "./convert.ts";
export { createEncoder, type EncoderOptions, localSigner } from "./create-encoder.ts";
export { type DecoderOptions, openDecoder, type Source } from "./open-decoder.ts";
export { httpSource, s3Source } from "./remote-sources.ts";
export { unpack } from "./unpack.ts";
