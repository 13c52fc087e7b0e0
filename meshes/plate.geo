// A 2 x 1 plate of two materials, with a hole in the left one.
// gmsh -2 plate.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1.2, 1};
Rectangle(2) = {1.2, 0, 0, 0.8, 1};
Disk(3) = {0.6, 0.5, 0, 0.18};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{3}; Delete;};
BooleanFragments{Surface{4, 2}; Delete;}{}
e = 1e-3;
Physical Surface("steel", 1) = Surface In BoundingBox{-e, -e, -e, 1.2 + e, 1 + e, e};
Physical Surface("copper", 2) = Surface In BoundingBox{1.2 - e, -e, -e, 2 + e, 1 + e, e};
Physical Curve("left", 3) = Curve In BoundingBox{-e, -e, -e, e, 1 + e, e};
Physical Curve("right", 4) = Curve In BoundingBox{2 - e, -e, -e, 2 + e, 1 + e, e};
Physical Curve("hole", 5) = Curve In BoundingBox{0.4, 0.3, -e, 0.8, 0.7, e};
Mesh.MeshSizeMax = 0.05;
