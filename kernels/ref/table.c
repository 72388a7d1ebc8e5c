/* Gathers the reference kernels into the table. */
#include "kernels/ref/table.h"

#include "kernels/ref/ref.h"

void au_ref_table(au_kernels *table) {
    au_ref_elementwise(table);
    au_ref_conv(table);
    au_ref_norm(table);
    au_ref_batched_mlp(table);
    au_ref_sequence(table);
    au_ref_indexing(table);
    au_ref_matmul(table);
    au_ref_softmax(table);
    au_ref_recurrent(table);
}
