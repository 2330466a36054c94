/* Base64 on one line, through OpenSSL. */
#include <lostd/xml.h>

#include <limits.h>
#include <openssl/evp.h>

void base64_write(struct buf *out, const void *data, size_t len)
{
    if (buf_reserve(out, (len + 2) / 3 * 4))
        out->len += (size_t)EVP_EncodeBlock((uint8_t *)out->data + out->len, data, (int)len);
}

bool base64_read(struct buf *out, struct str text)
{
    if (text.len < 4 || text.len > INT_MAX || !buf_reserve(out, text.len))
        return false;
    int len =
        EVP_DecodeBlock((uint8_t *)out->data + out->len, (const uint8_t *)text.data, (int)text.len);
    if (len < 3)
        return false;
    /* OpenSSL counts the padding. */
    out->len += (size_t)len - (text.data[text.len - 1] == '=') - (text.data[text.len - 2] == '=');
    return true;
}
