/* The wire format of protocol buffers. Numbers of fixed width are little-endian, as are the supported processors. */
#include "base/internal/protobuf.h"

#include <stdint.h>
#include <string.h>

enum { VARINT = 0, FIXED64 = 1, LENGTH = 2, FIXED32 = 5 }; /* wire types */

/* Seven bits a byte, lowest first. The top bit says that more follow. */
static void put_varint(au_string *message, uint64_t value) {
    do au_append_bytes(message, &(unsigned char){(unsigned char)((value & 127) | (value > 127 ? 128 : 0))}, 1);
    while (value >>= 7);
}

static void put_tag(au_string *message, int field, int wire_type) {
    put_varint(message, (uint64_t)(field << 3 | wire_type));
}

void au_proto_integer(au_string *message, int field, long value) {
    put_tag(message, field, VARINT);
    put_varint(message, (uint64_t)value);
}

void au_proto_float(au_string *message, int field, float value) {
    put_tag(message, field, FIXED32);
    au_append_bytes(message, &value, sizeof value);
}

void au_proto_double(au_string *message, int field, double value) {
    put_tag(message, field, FIXED64);
    au_append_bytes(message, &value, sizeof value);
}

void au_proto_length(au_string *message, int field, size_t length) {
    put_tag(message, field, LENGTH);
    put_varint(message, length);
}

void au_proto_text(au_string *message, int field, const char *text) {
    au_proto_length(message, field, strlen(text));
    au_append_bytes(message, text, strlen(text));
}

void au_proto_message(au_string *message, int field, const au_string *inner) {
    au_proto_length(message, field, inner->length);
    if (inner->length) au_append_bytes(message, inner->text, inner->length);
    message->failed |= inner->failed;
}
