import { crc32 } from 'node:zlib';

/** Ends an API key: `_` and the CRC-32 of all before it. It catches typing errors, and proves nothing. */
export function withChecksum(text: string): string {
  return `${text}_${crc32(`${text}_`).toString(16).padStart(8, '0')}`;
}

export function hasValidChecksum(key: string): boolean {
  return key.length > 9 && key.length <= 512 && key.at(-9) === '_' && withChecksum(key.slice(0, -9)) === key;
}
