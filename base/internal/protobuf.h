/* Writing protocol buffers, for ONNX and TensorBoard. They need only these few wire types, and writing them here lets
 * weights go straight to the file. `field` is a field's number in its message. */
#ifndef AU_BASE_INTERNAL_PROTOBUF_H
#define AU_BASE_INTERNAL_PROTOBUF_H

#include "base/text.h"

void au_proto_integer(au_string *message, int field, long value);
void au_proto_float(au_string *message, int field, float value);
void au_proto_double(au_string *message, int field, double value);
void au_proto_text(au_string *message, int field, const char *text);
void au_proto_message(au_string *message, int field, const au_string *inner);

/* The head of a field of `length` bytes, which the caller then adds. */
void au_proto_length(au_string *message, int field, size_t length);

#endif
