/* Poses, as in pose files: x forward, y to the RIGHT (unlike SOFA), z up, in metres; 120 rows a second. */
#ifndef AU_DATA_POSE_H
#define AU_DATA_POSE_H

#include "base/table.h"
#include "sphere/direction.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { AU_POSE_RATE = 120, AU_POSE_CODE = 11 };
#define AU_NEAREST_SOURCE 0.1  /* metres; nearer sources sound as if this far */
#define AU_FARTHEST_SOURCE 100 /* metres */

typedef struct {
    float position[3];
    float rotation[4]; /* a quaternion: x, y, z, w */
} au_pose;

#define AU_POSE_AT_REST ((au_pose){{0, 0, 0}, {0, 0, 0, 1}})

/* A source as the listener sees it. */
typedef struct {
    au_direction direction;   /* in SOFA's coordinates */
    double distance;          /* metres, held within the limits above */
    float code[AU_POSE_CODE]; /* the listener's rotation; the source's position and rotation in the head's frame */
} au_relative_pose;

au_relative_pose au_to_head_frame(au_pose source, au_pose listener);

/* A source `distance` metres away in a SOFA direction from a listener at rest. */
au_pose au_pose_towards(au_direction d, double distance);

/* The quaternion that turns about z, then the new y, then the new x, in radians. */
void au_rotation_of(double yaw, double pitch, double roll, float *rotation);

/* Reads row by row, and repeats the last row after the end. */
typedef struct {
    au_table_reader table;
    long rows;
    au_pose latest;
} au_pose_reader;

/* Checks and counts all the rows first. */
au_status au_pose_open(au_arena *arena, const char *path, au_pose_reader *reader);
au_status au_pose_next(au_pose_reader *reader, au_pose *pose);

/* Fails, naming both lengths, unless there is one row, or enough for the audio; with `exact`, also if there are more.
 */
au_status au_pose_check_length(const au_pose_reader *reader, const char *audio, double seconds, bool exact);

#ifdef __cplusplus
}
#endif

#endif
