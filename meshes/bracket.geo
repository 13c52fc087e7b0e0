// An angle bracket with a bore through its foot.
// gmsh -3 bracket.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 0.6, 0.8};
Box(2) = {0.35, 0, 0.35, 1, 0.6, 1};
Cylinder(3) = {0.7, 0.3, 0, 0, 0, 0.35, 0.12};
BooleanDifference(4) = {Volume{1}; Delete;}{Volume{2, 3}; Delete;};
e = 1e-3;
Physical Volume("body", 1) = {4};
Physical Surface("wall", 2) = Surface In BoundingBox{-e, -e, -e, e, 0.6 + e, 0.8 + e};
Physical Surface("bore", 3) = Surface In BoundingBox{0.55, 0.15, -e, 0.85, 0.45, 0.35 + e};
Mesh.MeshSizeMax = 0.075;
