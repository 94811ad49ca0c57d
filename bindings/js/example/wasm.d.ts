// The bundler embeds the WebAssembly as bytes, because a page that is opened from disk cannot fetch it.
declare module "*.wasm" {
  const bytes: Uint8Array;
  export default bytes;
}
