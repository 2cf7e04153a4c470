"""The works that the code and the docs cite by their authors and year.

Antoulas and Anderson (1986). On the scalar rational interpolation problem. IMA Journal of Mathematical Control and
Information 3.

Besag (1974). Spatial interaction and the statistical analysis of lattice systems. Journal of the Royal Statistical
Society B 36.

Borůvka (1926). O jistém problému minimálním. Práce Moravské přírodovědecké společnosti 3.

Cheng, Cheng, Liu, Peng and Teng (2014). Scalable parallel factorizations of SDD matrices and efficient sampling for
Gaussian graphical models. arXiv 1410.5392.

Cheng, Cheng, Liu, Peng and Teng (2015). Spectral sparsification of random-walk matrix polynomials. arXiv 1502.03496.

Christie and Blunt (2001). Tenth SPE comparative solution project: a comparison of upscaling techniques. SPE Reservoir
Evaluation and Engineering 4.

Clenshaw (1955). A note on the summation of Chebyshev series. Mathematical Tables and Other Aids to Computation 9.

Daitch and Spielman (2008). Faster approximate lossy generalized flow via interior point algorithms. Symposium on Theory
of Computing.

Daniel, Gragg, Kaufman and Stewart (1976). Reorthogonalization and stable algorithms for updating the Gram-Schmidt QR
factorization. Mathematics of Computation 30.

Deville and Tillé (1998). Unequal probability sampling without replacement through a splitting method. Biometrika 85.

Dietrich and Newsam (1997). Fast and exact simulation of stationary Gaussian processes through circulant embedding of
the covariance matrix. SIAM Journal on Scientific Computing 18.

Dubrule (1983). Cross validation of kriging in a unique neighborhood. Mathematical Geology 15.

Duff and Reid (1983). The multifrontal solution of indefinite sparse symmetric linear equations. ACM Transactions on
Mathematical Software 9.

Eisenstat (1981). Efficient implementation of a class of preconditioned conjugate gradient methods. SIAM Journal on
Scientific and Statistical Computing 2.

Fox and Parker (2014). Convergence in variance of Chebyshev accelerated Gibbs samplers. SIAM Journal on Scientific
Computing 36.

Gao, Kyng and Spielman (2023). Robust and practical solution of Laplacian equations by approximate elimination. arXiv
2303.00709.

George (1973). Nested dissection of a regular finite element mesh. SIAM Journal on Numerical Analysis 10.

Gremban (1996). Combinatorial preconditioners for sparse, symmetric, diagonally dominant linear systems. PhD thesis,
Carnegie Mellon University.

Han, Malioutov and Shin (2015). Large-scale log-determinant computation through stochastic Chebyshev expansions.
International Conference on Machine Learning.

Hestenes (1969). Multiplier and gradient methods. Journal of Optimization Theory and Applications 4.

Hestenes and Stiefel (1952). Methods of conjugate gradients for solving linear systems. Journal of Research of the
National Bureau of Standards 49.

Hinton, Rock and Zienkiewicz (1976). A note on mass lumping and related processes in the finite element method.
Earthquake Engineering and Structural Dynamics 4.

Hutchinson (1989). A stochastic estimator of the trace of the influence matrix for Laplacian smoothing splines.
Communications in Statistics: Simulation and Computation 18.

Knyazev (2001). Toward the optimal preconditioned eigensolver: locally optimal block preconditioned conjugate gradient
method. SIAM Journal on Scientific Computing 23.

Kyng and Sachdeva (2016). Approximate Gaussian elimination for Laplacians: fast, sparse, and simple. Symposium on
Foundations of Computer Science.

Lanczos (1950). An iteration method for the solution of the eigenvalue problem of linear differential and integral
operators. Journal of Research of the National Bureau of Standards 45.

Lindgren, Rue and Lindström (2011). An explicit link between Gaussian fields and Gaussian Markov random fields: the
stochastic partial differential equation approach. Journal of the Royal Statistical Society B 73.

Mathias (1996). A chain rule for matrix functions and applications. SIAM Journal on Matrix Analysis and Applications 17.

Notay (2010). An aggregation-based algebraic multigrid method. Electronic Transactions on Numerical Analysis 37.

Ogita, Rump and Oishi (2005). Accurate sum and dot product. SIAM Journal on Scientific Computing 26.

Powell (1969). A method for nonlinear constraints in minimization problems. In Fletcher, editor, Optimization. Academic
Press.

Rozemberczki, Allen and Sarkar (2021). Multi-scale attributed node embedding. Journal of Complex Networks 9.

Rozemberczki, Davies, Sarkar and Sutton (2019). GEMSEC: graph embedding with self clustering. Advances in Social
Networks Analysis and Mining.

Rue and Held (2005). Gaussian Markov Random Fields: Theory and Applications. Chapman and Hall.

Ruge and Stüben (1987). Algebraic multigrid. In McCormick, editor, Multigrid Methods. SIAM.

Ruhe (1984). Rational Krylov sequence methods for eigenvalue computation. Linear Algebra and its Applications 58.

Sidén, Lindgren, Bolin and Villani (2018). Efficient covariance approximations for large sparse precision matrices.
Journal of Computational and Graphical Statistics 27.

Sinkhorn and Knopp (1967). Concerning nonnegative matrices and doubly stochastic matrices. Pacific Journal of
Mathematics 21.

Spielman and Srivastava (2011). Graph sparsification by effective resistances. SIAM Journal on Computing 40.

Stein, Chi and Welty (2004). Approximating likelihoods for large spatial data sets. Journal of the Royal Statistical
Society B 66.

Sørbye and Rue (2014). Scaling intrinsic Gaussian Markov random field priors in spatial modelling. Spatial Statistics 8.

Takahashi, Fagan and Chen (1973). Formation of a sparse bus impedance matrix and its application to short circuit study.
Power Industry Computer Applications Conference.

Tang and Liu (2009). Relational learning via latent social dimensions. Knowledge Discovery and Data Mining.

Trefethen (2008). Is Gauss quadrature better than Clenshaw-Curtis? SIAM Review 50.

Vaněk, Mandel and Brezina (1996). Algebraic multigrid by smoothed aggregation for second and fourth order elliptic
problems. Computing 56.

Vecchia (1988). Estimation and model identification for continuous spatial processes. Journal of the Royal Statistical
Society B 50.

Vose (1991). A linear algorithm for generating random numbers with a given distribution. IEEE Transactions on Software
Engineering 17.

Walker (1977). An efficient method for generating discrete random variables with general distributions. ACM Transactions
on Mathematical Software 3.

Zolotarev (1877). Application of elliptic functions to questions of functions deviating least and most from zero.
Zapiski of the Imperial Academy of Sciences, St Petersburg 30.
"""

#: Each whole citation, by its beginning, such as "Besag (1974).".
CITATIONS = {whole[: whole.index(").") + 2]: whole for whole in (__doc__ or "").strip().split("\n\n")[1:]}
