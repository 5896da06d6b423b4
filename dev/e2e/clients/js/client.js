// An ordinary program of each JavaScript SDK. It prints the credentials that the one named by its argument finds.
"use strict";

const clients = {
  v2: () => new (require("aws-sdk/global").CredentialProviderChain)().resolvePromise(),
  v3: () => require("@aws-sdk/credential-provider-node").defaultProvider()(),
};

clients[process.argv[2]]().then((found) => console.log(found.accessKeyId, found.secretAccessKey, found.sessionToken));
