// The operations that read or write files. Their fields are in the query, since the body is the file.
import type { Context } from 'koa';
import type { Streams } from '../../core/operations/streams.js';
import { DOWNLOAD_TYPES, readFormWithFiles, streamUpload } from '../../platform/http/file-transfer.js';
import type { Endpoint } from './endpoints.js';

const BYTES = { type: 'string', format: 'binary' };

const readsOf = ({ operation: { file } }: Endpoint): readonly string[] => (file && 'reads' in file ? file.reads : []);

export const writtenBy = ({ operation: { file } }: Endpoint): string | undefined =>
  file && 'writes' in file ? file.writes : undefined;

/** One file is the body itself, and several are the parts of a form. */
export async function uploadOf(ctx: Context, endpoint: Endpoint): Promise<Partial<Streams>> {
  const { length } = readsOf(endpoint);
  if (length === 0) return {};
  const isForm = length > 1 || ctx.is('multipart');
  return { read: isForm ? (await readFormWithFiles(ctx)).read : (): AsyncIterable<Uint8Array> => streamUpload(ctx) };
}

export function describeUpload(endpoint: Endpoint): object | undefined {
  const required = readsOf(endpoint);
  if (required.length === 0) return undefined;
  const form = { type: 'object', required, properties: Object.fromEntries(required.map((name) => [name, BYTES])) };
  const content =
    required.length > 1
      ? { 'multipart/form-data': { schema: form } }
      : { 'application/octet-stream': { schema: BYTES } };
  return { requestBody: { required: true, content } };
}

export function describeDownload(endpoint: Endpoint): object | undefined {
  if (!writtenBy(endpoint)) return undefined;
  return Object.fromEntries(Object.values(DOWNLOAD_TYPES).map((type) => [type, { schema: BYTES }]));
}
