// Nearly every server makes an RSA key and hashes the fixtures' two passwords, and nearly every test signs in with one
// of them. That would be a third of the suite's CPU time, so the libraries' own results are remembered and used again.
// Every other password, and every wrong one, is hashed at full cost.
import { subtle } from 'node:crypto';
import argon2 from 'argon2';
import { MEMBER, OWNER } from './fixtures.js';

const PASSWORDS = [OWNER.password, MEMBER.password];
const { hash, verify } = argon2;
const generateKey = subtle.generateKey.bind(subtle);

const results = new Map();
const usesInThisFile = new Map();

/** A file's first call gets what the first call of an earlier file got, and so on. So no file sees a key or a salt twice. */
function reuse(question, make) {
  const uses = usesInThisFile.get(question) ?? 0;
  usesInThisFile.set(question, uses + 1);
  const key = `${uses} ${question}`;
  if (!results.has(key)) results.set(key, make());
  return results.get(key);
}

const passwordOfHash = new Map();

argon2.hash = async (password, options) => {
  if (!PASSWORDS.includes(password)) return hash(password, options);
  const digest = await reuse(JSON.stringify([password, options]), () => hash(password, options));
  passwordOfHash.set(digest, password);
  return digest;
};

argon2.verify = async (digest, password, options) =>
  (!options && passwordOfHash.has(digest) && passwordOfHash.get(digest) === password) ||
  verify(digest, password, options);

// A key that cannot be exported is a support module's, which outlives the file.
subtle.generateKey = (algorithm, extractable, usages) =>
  algorithm.modulusLength && extractable
    ? reuse(JSON.stringify([algorithm, usages]), () => generateKey(algorithm, extractable, usages))
    : generateKey(algorithm, extractable, usages);

export const startReusingResults = () => usesInThisFile.clear();
