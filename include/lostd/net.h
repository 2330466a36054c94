/* The network: threads that talk, addresses, TLS, and HTTP(S) on both sides. */
#ifndef LOSTD_NET_H
#define LOSTD_NET_H

#include <lostd/net/address.h>
#include <lostd/net/client.h>
#include <lostd/net/gzip.h>
#include <lostd/net/peer.h>
#include <lostd/net/server.h>
#include <lostd/net/thread.h>
#include <lostd/net/tls.h>

#endif
