export const SECRET = 'a+b/c=%41 secret';
export const OLD_PASSWORD = 'pässword of old';

// From PHP's password_hash, at low costs.
const SECRET_HASH = '$2y$04$0oKzaJfz8aL35eYVzjBU4.3MEEleidnCyL1dP.4xBKD5ak8oAF3vK';
const BCRYPT = '$2y$04$KnDzcrDVWYBopyYhZ3EAROzPHPzsWCmSLqa6N0TQm52TOYTTlVtYu';
const ARGON2 = '$argon2id$v=19$m=1024,t=2,p=1$S24wL2NWTTJGZVlEUFovcg$dUze/qEl1cKCNf0UJ6GZ4IG7uhQ74jcLyF/5LL0Bafg';

export const TABLES = {
  oauth_scopes: 'id\norders\nemail\nall access\ngrantry:write\n',
  oauth_users: `id,username,password,first_name,last_name\n1,zoe,${BCRYPT},Zoë,Ng\n2,bob,"${ARGON2}",NULL,NULL\n`,
  oauth_clients: `id,user_id,name,secret,redirect,personal_access_client,password_client,revoked,is_confidential,created_at,updated_at
9,NULL,web,${BCRYPT},https://later.example/cb,0,0,0,1,2020-01-01 00:00:00,NULL
1,1,web,${SECRET_HASH},"/redirect, https://web.example/cb,https://web.example/two",0,0,0,0,NULL,NULL
2,NULL,app,${SECRET_HASH},https://app.example/cb,0,1,NULL,1,NULL,NULL
3,NULL,personal,${SECRET_HASH},https://personal.example/cb,1,0,0,1,NULL,NULL
4,NULL,gone,${SECRET_HASH},/redirect,0,0,1,1,NULL,NULL
5,NULL,widget,NULL,https://widget.example/cb,0,0,0,0,NULL,NULL
6,NULL,My App,${SECRET_HASH},,0,0,0,1,NULL,NULL
`,
};
