// A certified OpenID provider on loopback, for the client "ems". It prints its issuer once it listens.
// usage: node provider.js FOLDER
//
// FOLDER/settings.json has { redirect, secret }, and perhaps { port, noRefreshTokens, claimsInIdToken }.
// FOLDER/accounts.json has each account's claims by its subject. It is read again whenever it changes.
// While FOLDER/down exists, every request gets 503. Each use of a refresh token is a line in FOLDER/refreshes.
// Its login form takes a subject, with any password. Refresh tokens rotate, and a second use revokes the grant.
import { appendFileSync, existsSync, readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';

import Provider from 'oidc-provider';

const inFolder = (name) => join(process.argv[2], name);
const readJson = (name) => JSON.parse(readFileSync(inFolder(name), 'utf8'));
const settings = readJson('settings.json');

let known = { version: '', accounts: {} };

function claimsOf(subject) {
  const file = statSync(inFolder('accounts.json'), { bigint: true });
  const version = `${file.ino} ${file.mtimeNs} ${file.size}`;

  if (known.version !== version) {
    known = { version, accounts: readJson('accounts.json') };
  }
  return known.accounts[subject] ?? undefined;
}

// The package's own store forgets all but the latest thousand records.
const records = new Map();
const sessionsByUid = new Map();

class Store {
  constructor(model) {
    this.key = (id) => `${model} ${id}`;
    this.isOfSessions = model === 'Session';
  }

  async upsert(id, record) {
    records.set(this.key(id), record);
    if (this.isOfSessions) sessionsByUid.set(record.uid, id);
  }

  async find(id) {
    return records.get(this.key(id));
  }

  async findByUid(uid) {
    return this.find(sessionsByUid.get(uid));
  }

  async consume(id) {
    records.get(this.key(id)).consumed = Math.floor(Date.now() / 1000);
  }

  async destroy(id) {
    records.delete(this.key(id));
  }

  async revokeByGrantId(grant) {
    for (const [key, record] of records) {
      if (record.grantId === grant) records.delete(key);
    }
  }
}

function makeProvider(issuer) {
  const client = {
    client_id: 'ems',
    client_secret: settings.secret,
    redirect_uris: [settings.redirect],
    grant_types: ['authorization_code', 'refresh_token'],
  };

  const provider = new Provider(issuer, {
    adapter: Store,
    clients: [client],
    claims: { openid: ['sub'], email: ['email', 'email_verified'], profile: ['preferred_username', 'groups', 'realm'] },
    conformIdTokenClaims: !settings.claimsInIdToken,
    cookies: { keys: ['only for tests'] },
    pkce: { required: () => true },
    issueRefreshToken: () => !settings.noRefreshTokens,
    rotateRefreshToken: true,
    findAccount(_, subject) {
      const claims = claimsOf(subject);
      return claims && { accountId: subject, claims: () => ({ ...claims, sub: subject }) };
    },
  });

  provider.on('refresh_token.saved', (token) => appendFileSync(inFolder('tokens'), `${token.jti}\n`));
  provider.on('refresh_token.consumed', (token) => {
    appendFileSync(inFolder('refreshes'), `${Date.now()} ${token.accountId}\n`);
  });
  return provider;
}

const server = createServer();
server.listen(settings.port ?? 0, '127.0.0.1', () => {
  const issuer = `http://127.0.0.1:${server.address().port}`;
  const answer = makeProvider(issuer).callback();

  server.on('request', (request, response) => {
    if (existsSync(inFolder('down'))) {
      response.writeHead(503).end('down for maintenance');
    } else {
      answer(request, response);
    }
  });
  console.log(`listening on ${issuer}`);
});
