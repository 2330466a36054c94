/* URIs and services that are well-formed, but look like slips of the hand. */
#ifndef LOSTIMPORT_TYPOS_H
#define LOSTIMPORT_TYPOS_H

/* Both return what is odd, or NULL. The URI has passed lost_uri_check; the URN is in lower case. */
const char *typos_uri(const char *uri);
const char *typos_service(const char *urn);

#endif
