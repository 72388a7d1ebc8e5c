/* A k-d tree. Node n has the children 2n and 2n + 1, which halve its run of directions along its box's longest side. A
 * search passes over every box that lies farther away than what it has found. Distances are squared chords. */
#include "sphere/search.h"

enum { LEAF = 16, MAX_RANK = 3 };

struct au_tree_box {
    double low[3], high[3];
    int first, end; /* in `order` */
};

static double coordinate(au_direction d, int axis) { return axis == 0 ? d.x : axis == 1 ? d.y : d.z; }

/* Quickselect: afterwards none before `middle` lies farther along the axis than any from there on. */
static void partition(const au_direction *at, int axis, int *order, int low, int high, int middle) {
    while (low < high) {
        double pivot = coordinate(at[order[low + (int)(0.618 * (high - low))]], axis);
        int i = low;
        int j = high;
        while (i <= j) {
            while (coordinate(at[order[i]], axis) < pivot) i++;
            while (coordinate(at[order[j]], axis) > pivot) j--;
            if (i > j) break;
            int kept = order[i];
            order[i++] = order[j];
            order[j--] = kept;
        }
        if (j < middle) low = i;
        if (middle < i) high = j;
    }
}

/* Bounds a node whose run is set, and gives its children theirs. */
static void split(const au_direction_tree *tree, long node) {
    struct au_tree_box *box = &tree->boxes[node];
    int longest = 0;
    for (int axis = 0; axis < 3; axis++) {
        box->low[axis] = 1;
        box->high[axis] = -1;
        for (int i = box->first; i < box->end; i++) {
            double value = coordinate(tree->set.at[tree->order[i]], axis);
            box->low[axis] = AU_MIN(box->low[axis], value);
            box->high[axis] = AU_MAX(box->high[axis], value);
        }
        if (box->high[axis] - box->low[axis] > box->high[longest] - box->low[longest]) longest = axis;
    }
    if (box->end - box->first <= LEAF) return;
    int middle = (box->first + box->end) / 2;
    partition(tree->set.at, longest, tree->order, box->first, box->end - 1, middle);
    tree->boxes[2 * node] = (struct au_tree_box){.first = box->first, .end = middle};
    tree->boxes[2 * node + 1] = (struct au_tree_box){.first = middle, .end = box->end};
}

au_status au_tree_open(au_arena *arena, au_directions set, au_direction_tree *tree) {
    long nodes = 2;
    while (nodes / 2 * LEAF < set.count) nodes *= 2;
    *tree = (au_direction_tree){set};
    AU_ALLOC(arena, tree->order, set.count);
    AU_ALLOC(arena, tree->boxes, nodes);
    for (int i = 0; i < set.count; i++) tree->order[i] = i;
    tree->boxes[1].end = set.count;
    for (long node = 1; node < nodes; node++) split(tree, node);
    return AU_OK;
}

static double distance_to_box(const struct au_tree_box *box, au_direction d) {
    double sum = 0;
    for (int axis = 0; axis < 3; axis++) {
        double gap = AU_MAX(box->low[axis] - coordinate(d, axis), coordinate(d, axis) - box->high[axis]);
        sum += gap > 0 ? gap * gap : 0;
    }
    return sum;
}

typedef struct {
    int rank, count;
    double nearest[MAX_RANK], reach; /* the reach is the last of those, and a margin for ties */
    double distances[AU_MAX_CANDIDATES];
    int *indices;
    bool overflowed;
} search;

static void drop_those_out_of_reach(search *s) {
    int kept = 0;
    for (int i = 0; i < s->count; i++) {
        s->distances[kept] = s->distances[i];
        s->indices[kept] = s->indices[i];
        kept += s->distances[i] <= s->reach;
    }
    s->count = kept;
}

static void consider(search *s, int index, double distance) {
    if (distance < s->nearest[s->rank - 1]) {
        int place = s->rank - 1;
        for (; place > 0 && s->nearest[place - 1] > distance; place--) s->nearest[place] = s->nearest[place - 1];
        s->nearest[place] = distance;
        s->reach = s->nearest[s->rank - 1] + 1e-11 + 1e-5 * sqrt(AU_MAX(s->nearest[s->rank - 1], 0));
    }
    if (s->count == AU_MAX_CANDIDATES) drop_those_out_of_reach(s);
    s->overflowed |= s->count == AU_MAX_CANDIDATES;
    if (s->overflowed) return;
    s->distances[s->count] = distance;
    s->indices[s->count++] = index;
}

int au_tree_candidates(const au_direction_tree *tree, au_direction d, int rank, int indices[AU_MAX_CANDIDATES]) {
    search s = {rank, .nearest = {INFINITY, INFINITY, INFINITY}, .reach = INFINITY, .indices = indices};
    long waiting[64] = {1};
    for (int top = 1; top && !s.overflowed;) {
        long node = waiting[--top];
        const struct au_tree_box *box = &tree->boxes[node];
        if (distance_to_box(box, d) > s.reach) continue;
        if (box->end - box->first <= LEAF) {
            for (int i = box->first; i < box->end; i++) {
                double distance = 2 - 2 * au_dot(tree->set.at[tree->order[i]], d);
                if (distance <= s.reach) consider(&s, tree->order[i], distance);
            }
            continue;
        }
        bool second_is_nearer =
            distance_to_box(&tree->boxes[2 * node + 1], d) < distance_to_box(&tree->boxes[2 * node], d);
        waiting[top++] = 2 * node + !second_is_nearer;
        waiting[top++] = 2 * node + second_is_nearer;
    }
    drop_those_out_of_reach(&s);
    for (int i = 1; i < s.count; i++) {
        int index = indices[i];
        int place = i;
        for (; place > 0 && indices[place - 1] > index; place--) indices[place] = indices[place - 1];
        indices[place] = index;
    }
    return s.overflowed ? 0 : s.count;
}

int au_tree_nearest(const au_direction_tree *tree, au_direction d) {
    int indices[AU_MAX_CANDIDATES] = {0};
    au_direction at[AU_MAX_CANDIDATES];
    int count = tree->set.count > 4 * LEAF ? au_tree_candidates(tree, d, 1, indices) : 0;
    for (int i = 0; i < count; i++) at[i] = tree->set.at[indices[i]];
    return count ? indices[au_nearest((au_directions){at, count}, d)] : au_nearest(tree->set, d);
}

int au_tree_find(const au_direction_tree *tree, au_direction d) {
    int nearest = au_tree_nearest(tree, d);
    return tree->set.count && au_angle(tree->set.at[nearest], d) < 2 * AU_SAME_DIRECTION ? nearest : -1;
}

au_status au_pick_nearest(au_directions measured, au_directions wanted, int *picks, int *count, double *farthest) {
    AU_SCOPE(scope);
    AU_NEW(&scope, bool, taken, measured.count);
    au_direction_tree tree;
    AU_TRY(au_tree_open(&scope, measured, &tree));
    *count = 0;
    *farthest = 0;
    for (int w = 0; w < wanted.count; w++) {
        int nearest = au_tree_nearest(&tree, wanted.at[w]);
        *farthest = fmax(*farthest, au_angle(measured.at[nearest], wanted.at[w]));
        if (!taken[nearest]) picks[(*count)++] = nearest;
        taken[nearest] = true;
    }
    return AU_OK;
}
