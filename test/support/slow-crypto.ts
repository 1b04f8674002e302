// Nearly every server makes an RSA key and hashes passwords, which would be a third of the suite's CPU time. Both are
// made cheap here, around the libraries and only in a test worker. The server itself has no switch for either.
import { subtle } from 'node:crypto';
import argon2 from 'argon2';
import { afterwards } from './lifetime.js';

// A hash names its own cost, so this is real argon2 that any process can verify.
const LOW_COST = { memoryCost: 1024, timeCost: 1 };
let isFullCost = false;

const { hash, verify } = argon2;
argon2.hash = (password, options) => hash(password, isFullCost ? options : { ...options, ...LOW_COST });

// An unknown account is checked against a decoy of zeros, which no password matches at any cost.
const DECOY_COST = /m=\d+,t=\d+(?=,p=1\$A+\$A+$)/;
argon2.verify = (digest, ...rest) => verify(isFullCost ? digest : digest.replace(DECOY_COST, 'm=1024,t=1'), ...rest);

/** For a test, or a file, that is about the cost of a hash or the time that it takes. */
export function hashAtFullCost() {
  isFullCost = true;
  afterwards(() => {
    isFullCost = false;
  });
}

// A file's first key is the first key of the file before, and so on. So no two servers of one file share a key.
const rsaKeys = new Map();
let rsaKeysInThisFile = 0;

const generateKey = subtle.generateKey.bind(subtle);
subtle.generateKey = (algorithm, extractable, usages) => {
  // A key that cannot be exported may be a support module's, which outlives the file.
  if (!algorithm.modulusLength || !extractable) return generateKey(algorithm, extractable, usages);
  const id = JSON.stringify([rsaKeysInThisFile++, algorithm, usages]);
  if (!rsaKeys.has(id)) rsaKeys.set(id, generateKey(algorithm, extractable, usages));
  return rsaKeys.get(id);
};

export function reuseRsaKeys() {
  rsaKeysInThisFile = 0;
}
